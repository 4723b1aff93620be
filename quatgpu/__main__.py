from _quatgpu_command import run

if __name__ == "__main__":
    raise SystemExit(run())
