"""Driving a run: which chain runs where, when to stop, and what to do when something dies.

`launch` checks a request and starts a `Driver`. The driver's `Dispatcher` gives the chains to actors, and its `Monitor`
judges their draws. The process that does all this is called the coordinator, or the driver.
"""
