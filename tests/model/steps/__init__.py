"""What may happen to a site, and how often. A step takes the driver and a random generator."""

from tests.model.steps import billing, broken_parts, caching, edits, faults, routine, traffic

# A site takes each step so many times, in a random order. So every seed meets every kind of step.
TIMES = {
    traffic.show_pages: 6,
    traffic.show_pages_between_flushes: 4,
    traffic.show_pages_to_keen_readers: 6,
    traffic.show_pages_to_hasty_readers: 3,
    traffic.send_an_event: 6,
    traffic.send_receipts: 5,
    traffic.report_dwell_as_it_grows: 2,
    traffic.stop_and_resume_a_feed: 1,
    caching.sell_a_cached_page: 2,
    caching.view_an_old_cached_page: 2,
    routine.let_time_pass: 8,
    routine.run_the_job: 5,
    routine.ask_for_statements: 2,
    routine.replay: 1,
    billing.issue_invoices: 3,
    billing.correct_an_invoice: 1,
    edits.edit_a_commitment: 5,
    edits.edit_a_sale: 5,
    edits.edit_a_term: 5,
    edits.edit_the_plan: 3,
    edits.edit_the_experiment: 3,
    edits.book_or_remove: 5,
    edits.pause_or_resume: 2,
    edits.pause_and_resume_a_held_deal: 1,
    edits.roll_back: 3,
    edits.hold_a_price: 2,
    edits.release_a_price: 1,
    faults.restart_a_host: 2,
    faults.restart_the_job: 1,
    faults.wipe: 1,
    faults.wipe_under_an_observed_cap: 1,
    broken_parts.break_a_part: 2,
}
LAST = billing.close_the_books
