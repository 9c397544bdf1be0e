"""Gradient methods, each under the name that users give in `method=`."""
