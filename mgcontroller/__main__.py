"""`python -m mgcontroller` is `mgctl`."""

from mgcontroller.cli.main import main

if __name__ == "__main__":
    main(prog_name="mgctl")
