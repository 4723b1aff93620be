step "The site, with every warning an error"
rm -rf docs/api  # Pages of an earlier build, whose names may be gone.
.venv/bin/sphinx-build --quiet --fail-on-warning --doctree-dir "$scratch/doctrees" docs "$scratch/site"
