"""The simulation studies behind docs/. Run one from the repository: python -m studies.NAME"""
