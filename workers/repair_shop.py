"""A body shop in Ciw: each car waits for a fitter, and then for a painter. Times are in hours."""

import statistics

import ciw

ARRIVALS_AN_HOUR = 2.0
FITTING_HOURS, PAINTING_HOURS = 2.0, 1.25


def simulate(x: dict[str, int], seed: int, cars: int = 1500, warm_up: int = 100) -> dict[str, float]:
    """The mean hours from a car's arrival until it leaves, over `cars` that come after the first `warm_up`."""
    ciw.seed(seed)
    shop = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(ARRIVALS_AN_HOUR), None],
        service_distributions=[ciw.dists.Exponential(1 / hours) for hours in (FITTING_HOURS, PAINTING_HOURS)],
        number_of_servers=[x["fitters"], x["painters"]],
        routing=[[0.0, 1.0], [0.0, 0.0]],
    )
    simulation = ciw.Simulation(shop)
    simulation.simulate_until_max_customers(warm_up + cars)
    finished = simulation.nodes[-1].all_individuals[warm_up:]
    return {
        "hours": statistics.fmean(car.data_records[-1].exit_date - car.data_records[0].arrival_date for car in finished)
    }
