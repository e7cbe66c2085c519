"""Problems about the distance from each target to its nearest sensors: facility location.

`radius/` lowers the greatest distance, and `impact/` the mean. The files here are what they share.
"""
