"""Figures, the page of a subject and the page of a cohort."""
