"""The rules on where sensors may stand, a file each. `base.py` says how to add one."""
