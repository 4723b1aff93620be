"""The README's figures: the range of each section's lead over its peers, in its first table."""

from .figures import LEAD, amount

_WORK = {
    "core": "`multiply`, `rotate`, `slerp`, to and from matrices",
    "along": "Scans, means and resampling",
    "poses": "Rigid transforms",
    "training": "Training steps",
    "skeletons": "Kinematics and skinning",
    "clouds": "Point-cloud files",
}


def table(results):
    for section, work in _WORK.items():
        if section in results:
            first, *_ = results[section]["tables"].values()
            cells = [row[LEAD] for row in first["rows"] if isinstance(row.get(LEAD), dict)]
            least, most = (amount(pick(c["value"] for c in cells), "×") for pick in (min, max))
            yield {
                "work": work,
                "lead": most if least == most else f"{least} to {most}",
                "beside": ", ".join(dict.fromkeys(c["beside"] for c in cells)),
            }
