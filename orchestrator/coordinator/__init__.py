"""Driving a run: which chain runs where, when to stop, and what to do when something dies.

`launch` checks a request and starts a `Driver`. That has a `Dispatcher` give the chains to actors, and a `Monitor`
judge their draws. The process that does all this is called the coordinator, or the driver.
"""
