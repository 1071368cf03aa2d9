"""The analyst's own question: does the estimate that they care about stand?"""
