# These are scripts to run on a quiet machine. Collecting their doctests would import the peers.
collect_ignore_glob = ["*.py"]
