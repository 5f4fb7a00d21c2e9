"""Many runs of one model: `Model.sweep`."""
