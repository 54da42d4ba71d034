"""What a net tells before anything runs: proofs and predicted throughput."""
