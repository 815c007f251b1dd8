"""``python -m pypsa_zonal`` is the command line."""

from pypsa_zonal.cli.app import main

if __name__ == "__main__":
    main()
