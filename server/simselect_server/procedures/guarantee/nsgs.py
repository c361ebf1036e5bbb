"""Screening, then Rinott's second stage (Nelson, Swann, Goldsman and Song, 2001)."""

from simselect_server.procedures.guarantee.rinott import Rinott
from simselect_server.procedures.guarantee.two_stage import FirstStage, SecondStage


class Nsgs(Rinott):
    method = (
        "NSGS (Nelson, Swann, Goldsman and Song, 2001) drops the designs that a first stage shows "
        "to be worse, then gives each survivor as many runs as its noise calls for."
    )

    def size_second_stage(self, first: FirstStage) -> SecondStage:
        return SecondStage.screened(first, self.initial, self.terms)
