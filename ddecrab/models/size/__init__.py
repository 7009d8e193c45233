"""The parts from which every size-structured model is composed, a module per process.

Arrays put their axes in the order year, fleet, sex, stage, size. The stages are immature, mature.
"""
