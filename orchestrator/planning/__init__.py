"""From a job file to a plan: the dry run, and the resources that each step needs."""
