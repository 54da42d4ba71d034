"""Reading users' files, so that every mistake is reported with its line and a remedy."""
