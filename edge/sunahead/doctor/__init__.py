"""Checking a site, part by part."""
