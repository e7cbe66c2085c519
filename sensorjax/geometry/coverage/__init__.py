"""What a deployment covers of the targets, as figures and as map layers."""
