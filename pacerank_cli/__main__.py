"""`python -m pacerank_cli`, which is the same as `pacerank`."""

from pacerank_cli.main import main

if __name__ == "__main__":
    main()
