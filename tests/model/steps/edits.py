"""Steps of admins: edits of the plan, by every way, and holds on prices."""

from tests.model import plans
from tests.model.plans import COMMITMENT_KEYS, NAMES, PLAN_KEYS

_MOMENT = (
    1  # seconds before an edit, so that the time of a page tells which side of it the page is on
)


def edit_a_commitment(site, chance):
    _edit_one(site, chance, plans.draw_one(chance, COMMITMENT_KEYS | {"name": NAMES}))


def edit_a_sale(site, chance):
    customer = {"customer": chance.choice(COMMITMENT_KEYS["customer"])}
    price = plans.draw_price(chance, site.now)
    currency = {"currency": chance.choice(PLAN_KEYS["currency"])}
    if chance.random() < 0.15:
        _publish(site, chance, site.plan | currency)
    else:
        _edit_one(site, chance, chance.choice([customer, price, customer | price]))


def edit_a_term(site, chance):
    period = chance.choice(COMMITMENT_KEYS["period"])
    _edit_one(site, chance, plans.draw_flight(chance, site.now) | {"period": period})


def edit_the_plan(site, chance):
    _publish(site, chance, plans.with_keys(site.plan, plans.draw_one(chance, PLAN_KEYS)))


def edit_the_experiment(site, chance):
    """Readers come just before, so that the arms which end have something to lose."""
    for reader in chance.sample(range(8), 3):
        site.show(chance.randrange(2), plans.SURE_REQUEST | {"reader": reader})
    experiment = plans.draw_experiment(chance)
    if site.plan["experiment"] and chance.random() < 0.2:
        experiment = None
    _publish(site, chance, site.plan | {"experiment": experiment})


def book_or_remove(site, chance):
    name = chance.choice(NAMES)
    others = [c for c in site.plan["commitments"] if c["name"] != name]
    if others == site.plan["commitments"] or not others:
        others.append(plans.draw_commitment(chance, name, site.now))
    _publish(site, chance, plans.with_commitments(site.plan, others))


def book(site, chance, keys):
    """Book a commitment that another step needs, with receipts to report its events by."""
    commitments = [
        *site.plan["commitments"],
        keys | {"name": keys.get("name") or chance.choice(NAMES)},
    ]
    plan = plans.with_commitments(site.plan | {"receipts": True}, commitments)
    site.move_the_clock(_MOMENT)
    site.put_plan(chance.randrange(2), plan)


def pause_or_resume(site, chance):
    _switch_pause(site, chance, chance.choice(list(site.reference.deals)))


def pause_and_resume_a_held_deal(site, chance):
    if (deal := hold_a_price(site, chance)) is None:
        return
    _switch_pause(site, chance, deal)
    site.run_the_job()
    site.check_status(chance.randrange(2))
    _switch_pause(site, chance, deal)
    site.seen["held deals resumed"] += 1


def roll_back(site, chance):
    version, plan = chance.choice(site.versions[-5:-1] or site.versions)
    host = chance.choice(site.rig.hosts)
    site.move_the_clock(_MOMENT)
    site.follow_edit(plan, host.send("POST", "/admin/plan/rollback", {"version": version}))


def hold_a_price(site, chance):
    """Returns the deal, if it held one."""
    deal, c = chance.choice(list(site.reference.deals.items()))
    if "each" in c:  # only its values have prices
        return None
    price = chance.choice([12, 0.5, -2])
    seconds = chance.choice([None, None, 3_600])
    push = {"prices": {c["name"]: price}, "hold": "named", "hold_seconds": seconds}
    chance.choice(site.rig.hosts).call("PUT", "/admin/prices", push)
    site.holds.hold(deal, price, seconds)
    return deal


def release_a_price(site, chance):
    if held := list(site.holds.in_force()):
        deal = chance.choice(held)
        name = site.reference.deals[deal]["name"]
        chance.choice(site.rig.hosts).call("DELETE", "/admin/prices/hold", name=name)
        site.holds.release(deal)


def _switch_pause(site, chance, deal):
    c = site.reference.deals[deal]
    action = "resume" if c.get("paused") else "pause"
    edited = c | {"paused": True if action == "pause" else None}
    plan = plans.with_commitments(site.plan, [*site.plan["commitments"], edited])
    host = chance.choice(site.rig.hosts)
    site.move_the_clock(_MOMENT)
    site.follow_edit(plan, host.send("POST", f"/admin/commitments/{c['name']}/{action}"))


def _edit_one(site, chance, change):
    commitments = list(site.plan["commitments"])
    edited = commitments.pop(chance.randrange(len(commitments))) | change
    _publish(site, chance, plans.with_commitments(site.plan, [*commitments, edited]))


def _publish(site, chance, plan):
    site.move_the_clock(_MOMENT)
    may_be_a_file = plan != site.file and not site.reference.refuses(plan)
    if may_be_a_file and chance.random() < 1 / 8:
        site.start_with_file(chance.randrange(2), plan)
    else:
        site.put_plan(chance.randrange(2), plan)
