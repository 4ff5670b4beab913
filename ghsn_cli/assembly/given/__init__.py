"""Fit what the user gives beside a scan to it: masks, maps, references and time frames."""
