"""Pipeline files: their schema, the runner and the report.

Nothing here imports the scientific stack until there is work to do, so that a scheduled run with
nothing new ends quickly.
"""
