"""Steps that go wrong: restarts and wipes."""

_MENDED_AFTER = 5  # seconds after a wipe, when events are counted and allowances are granted again


def restart_a_host(site, chance):
    site.restart_host(chance.randrange(2))


def restart_the_job(site, chance):
    site.restart_job()


def wipe(site, chance):
    site.wipe()
    _recover(site)


def _recover(site):
    site.rig.wait(_MENDED_AFTER)
    site.run_the_job()
    site.check_caps_are_open()
