"""Analyses of published data. Run each as `python -m case_studies.NAME`."""
