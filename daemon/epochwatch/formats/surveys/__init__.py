"""The files of surveys: points, observations, occupations and benchmarks."""
