"""The dashboard's queries, as Grafana would send them."""


def queries(dashboard, job, shown, step):
    """By panel title and legend. `shown` is the dashboard's time range, and `step` the window of its rates."""
    found = {}
    for panel in dashboard["panels"]:
        for target in panel.get("targets", ()):
            query = target["expr"].replace("$job", job).replace("$__range", shown).replace("$__rate_interval", step)
            found[panel["title"], target["legendFormat"]] = query
    return found
