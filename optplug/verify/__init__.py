"""The checks by which the driver, and never a method, grants success.

They are compiled in part, so only `verdict` is imported before a solve starts.
"""
