"""Plans that detect each target with a given probability."""
