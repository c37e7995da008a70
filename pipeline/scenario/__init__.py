"""The scenario and the plan: plain values, valid however they were built."""
