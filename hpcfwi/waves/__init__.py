"""Surveys, wavelets and the wave engines. `docs/waves.md` says what is calculated."""
