"""Measurements, the verdict, the record and its reports."""
