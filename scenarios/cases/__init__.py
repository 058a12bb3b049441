"""Many runs: their variations, their cluster and their store."""
