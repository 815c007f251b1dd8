"""Transmission economics, after M. Bjørndal, *Topics on Electricity Transmission Pricing*."""

from pypsa_zonal.economics.counter_purchases import CounterPurchases, counter_purchase
from pypsa_zonal.economics.curtailment import ZonalProcedure, zonal_procedure
from pypsa_zonal.economics.curve_fit import fit_net_export_curves
from pypsa_zonal.economics.dead_weight import dead_weight_loss
from pypsa_zonal.economics.feasibility import Feasibility, award_rights, check_rights
from pypsa_zonal.economics.investments import Appraisal, NewLine, Upgrade, appraise
from pypsa_zonal.economics.loop_flows import adverse_flows, split_flows
from pypsa_zonal.economics.market_power import Cournot, cournot
from pypsa_zonal.economics.prices import PriceExplanation, explain_prices, load_factors
from pypsa_zonal.economics.rights import Right, link_based_rents, revenue_adequacy, right_payoffs
from pypsa_zonal.economics.sensitivity import line_sensitivities
from pypsa_zonal.economics.tariff import TariffRates, fixed_tariff
from pypsa_zonal.economics.trades import Trading, trade_multilaterally
from pypsa_zonal.economics.withholding import withholding_gains, withholding_threshold
from pypsa_zonal.economics.zone_prices import ZoneTests, price_statistics, walton_tabors

__all__ = [
    "Appraisal",
    "CounterPurchases",
    "Cournot",
    "Feasibility",
    "NewLine",
    "PriceExplanation",
    "Right",
    "TariffRates",
    "Trading",
    "Upgrade",
    "ZonalProcedure",
    "ZoneTests",
    "adverse_flows",
    "appraise",
    "award_rights",
    "check_rights",
    "counter_purchase",
    "cournot",
    "dead_weight_loss",
    "explain_prices",
    "fit_net_export_curves",
    "fixed_tariff",
    "line_sensitivities",
    "link_based_rents",
    "load_factors",
    "price_statistics",
    "revenue_adequacy",
    "right_payoffs",
    "split_flows",
    "trade_multilaterally",
    "walton_tabors",
    "withholding_gains",
    "withholding_threshold",
    "zonal_procedure",
]
