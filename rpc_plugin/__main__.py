"""``python -m rpc_plugin``."""

from rpc_plugin.cli import main

if __name__ == "__main__":
    main()
