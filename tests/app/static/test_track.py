"""What `track.js` counts, in real browsers. An impression takes a second, and is sent 0.5 s later."""

import re

import pytest

from tests.support.processes import ROOT, eventually

ITEM = '<div data-receipt="@" style="height:80px">story</div>'
LAYER = "position:absolute;inset:0;"
FLOAT = '<div style="float:left;width:45px;height:80px">a</div>'


def under(style, tag="div"):
    return f'{ITEM}<{tag} style="{LAYER}{style}"></{tag}>'


def item(style, content="story"):
    return f'<div data-receipt="@" style="{style}">{content}</div>'


def shadow(content, light=""):
    return f'<div><template shadowrootmode="open">{content}</template>{light}</div>'


def scrolled(above, content=ITEM):
    return f'<div style="height:80px;overflow:auto"><div style="height:{above}px"></div>{content}</div>'


def grid(cases):
    """Each case in a cell of 95 by 80, with its name for a receipt."""
    cell = (
        '<div style="position:absolute;width:95px;height:80px;left:{}px;top:{}px;background:#fff">'
    )
    style = f"""<style>
      .stretched::after, .veiled::after {{ content: ""; {LAYER} }}
      .veiled::after {{ background: #fff }}
    </style>"""
    return style + "".join(
        cell.format(n % 8 * 100, n // 8 * 100) + content.replace("@", name) + "</div>"
        for n, (name, content) in enumerate(cases.items())
    )


SEEN = {
    "plain": ITEM,
    "contents": item("display:contents", "<p>one</p><p>two</p>"),
    "contents twice": item("display:contents", '<div style="display:contents"><p>one</p></div>'),
    "contents of text": item("display:contents"),
    "floats": item("", FLOAT * 2),
    "absolute content": item("", f'<div style="{LAYER}">a</div>'),
    "link around a block": '<a data-receipt="@" href="/"><div style="height:80px"></div></a>',
    "shadow": shadow(ITEM),
    "nested shadow": shadow(shadow(ITEM)),
    "slotted": shadow('<div style="background:#fff"><slot></slot></div>', ITEM),
    "contents host": item(
        "display:contents", '<template shadowrootmode="open"><p>a</p></template>'
    ),
    "transparent overlay": under(""),
    "tinted overlay": under("background:rgba(0,0,0,.3)"),
    "tinted in oklch": under("background:oklch(0 0 0 / .3)"),
    "fading overlay": under("background:linear-gradient(transparent,#000)"),
    "faded overlay": under("background:#000;opacity:0"),
    "a third covered": under("background:#000;top:54px"),
    "stretched link": ITEM + '<a class="stretched" href="/" style="background:#00f">more</a>',
    "stretched parent": f'<div class="stretched" style="background:#eee">{ITEM}</div>',
    "covers itself": item("height:80px", f'<div style="{LAYER}background:#000"></div>'),
    "over a layer": f'<div style="{LAYER}background:#000"></div>' + item(LAYER),
    "no pointer events": item("height:80px;pointer-events:none"),
    "over an untouchable layer": f'<div style="{LAYER}background:#000;pointer-events:none"></div>'
    + item(LAYER),
    "untouchable picture": under("width:95px;height:80px;pointer-events:none", "canvas"),
    "inert": f"<div inert>{ITEM}</div>",
    "mostly scrolled in": scrolled(36),
}
UNSEEN = {
    "overlay": under("background:#fff"),
    "mostly covered": under("background:#fff;top:28px"),
    "untouchable overlay": under("background:#fff;pointer-events:none"),
    "gradient": under("background:linear-gradient(red,blue)"),
    "blur": under("backdrop-filter:blur(9px)"),
    "frame": under("width:95px;height:80px;border:0;background:#fff", "iframe"),
    "under a transparent one": under("background:#fff") + f'<div style="{LAYER}"></div>',
    "pseudo-element": f'<div class="veiled">{ITEM}</div>',
    "overlay in a shadow": ITEM + shadow(f'<div style="{LAYER}background:#fff"></div>'),
    "covered in a shadow": shadow(under("background:#fff")),
    "covered and inert": f'<div inert>{ITEM}</div><div style="{LAYER}background:#fff"></div>',
    "covered floats": item("", FLOAT * 2) + f'<div style="{LAYER}background:#fff"></div>',
    "opacity": item("opacity:0"),
    "nearly no opacity": item("opacity:.01"),
    "ancestor's opacity": f'<div style="opacity:0">{ITEM}</div>',
    "visibility": item("visibility:hidden"),
    "hidden contents": item("display:contents;visibility:hidden", "<p>a</p>b"),
    "display": item("display:none"),
    "empty": item("", ""),
    "collapsed": item("height:0;overflow:hidden", FLOAT),
    "closed details": f"<details><summary>a</summary>{ITEM}</details>",
    "mostly scrolled out": scrolled(44),
    "floats scrolled out": scrolled(60, item("border-top:1px solid", FLOAT)),
    "text scrolled out": scrolled(85, item("display:contents")),
}


def test_what_a_reader_can_see_is_counted_after_a_second(reader):
    reader.open(grid(SEEN))
    assert reader.wait(1400) == []
    assert reader.wait(300) == sorted(SEEN)


def test_what_a_reader_cannot_see_is_not_counted(reader):
    reader.open(grid(UNSEEN | {"control": ITEM}))
    assert reader.wait(3000) == ["control"]
    assert reader.run("return document.getAnimations().length") == 0


@pytest.mark.parametrize(("backdrop", "counted"), [("#000", []), ("#0003", ["behind"])])
def test_a_modal_dialog_hides_the_page_if_its_backdrop_does(reader, backdrop, counted):
    dialog = f"<style>::backdrop {{ background: {backdrop} }}</style><dialog>{ITEM}</dialog>"
    reader.open(grid({"behind": ITEM}) + dialog.replace("@", "within"))
    reader.run("$('dialog').showModal()")
    assert reader.wait(2000) == [*counted, "within"]


def test_an_item_must_be_visible_for_one_unbroken_second(reader):
    cases = {
        "opacity": item("", "a"),
        "visibility": item("", "b"),
        "overlay": under(""),
        "control": ITEM,
    }
    hide = """<style>.hide [data-receipt=opacity] { opacity: 0 }
      .hide [data-receipt=visibility] { visibility: hidden }
      .hide [data-receipt=overlay] + div { background: #fff }</style>"""
    reader.open(grid(cases) + hide)
    for _ in range(2):
        reader.run("document.body.className = 'hide'; await pass(700)")
        reader.run("document.body.className = ''; await pass(300)")
    reader.run("await pass(400); document.body.className = 'hide'")
    assert reader.wait(3000) == ["control"]
    reader.run("document.body.className = ''")
    assert reader.wait(1900) == sorted(cases)


def test_a_large_item_counts_at_30_percent_visible_and_a_huge_one_at_half_of_what_fits(reader):
    boxes = {  # left, top, width and height
        "large at 32%": (0, 440, 500, 500),
        "large at 28%": (0, 460, 500, 500),
        "small at 48%": (500, 552, 50, 100),
        "small at 50%": (550, 550, 50, 100),
        "tall": (600, 100, 50, 4000),
        "tall and low": (650, 400, 50, 4000),
        "wide": (0, 0, 9000, 50),
    }
    place = "position:absolute;left:{}px;top:{}px;width:{}px;height:{}px"
    reader.open("".join(item(place.format(*box)).replace("@", name) for name, box in boxes.items()))
    assert reader.wait(2000) == ["large at 32%", "small at 50%", "tall", "wide"]
    reader.run("scrollTo(0, 150)")
    assert reader.wait(2000) == sorted(boxes)


def test_items_that_come_late_are_found(reader):
    cases = {
        "attached": '<div id="host"></div>',
        "defined": "<late-card></late-card>",
        "filled": item("display:contents", ""),
        "unhidden": f'<div id="tab" hidden>{item("display:contents", "<p>a</p>")}</div>',
    }
    reader.open(grid(cases))
    assert reader.wait(2000) == []
    reader.run("""
      const card = (name) => `<p data-receipt="${name}">story</p>`;
      $("#host").attachShadow({ mode: "open" }).innerHTML = card("attached");
      customElements.define("late-card", class extends HTMLElement {
        connectedCallback() { this.attachShadow({ mode: "open" }).innerHTML = card("defined") }
      });
      $("[data-receipt=filled]").innerHTML = "<p>story</p>";
      $("#tab").hidden = false;
    """)
    assert reader.wait(2000) == sorted(cases)


def test_a_recycled_element_starts_a_new_second_only_for_a_new_receipt(reader):
    reader.open(grid({"old": ITEM, "same": ITEM}))
    reader.run("""await pass(800);
      $("[data-receipt=old]").dataset.receipt = "new";
      $("[data-receipt=same]").dataset.receipt = "same";
    """)
    assert reader.wait(800) == ["same"]
    assert reader.wait(1000) == ["new", "same"]


def test_no_timer_runs_while_nothing_could_be_counted(reader):
    edge = item("position:absolute;top:590px;height:100px").replace("@", "edge")
    reader.open(grid({"seen": ITEM}) + edge)
    assert reader.wait(2000) == ["seen"]
    assert reader.run("return timers.size") == 0


def test_time_in_the_back_forward_cache_is_no_part_of_a_second(reader):
    reader.open(grid({"a": ITEM}))
    reader.run("""await pass(700);
      dispatchEvent(new PageTransitionEvent("pagehide", { persisted: true }));
      dispatchEvent(new PageTransitionEvent("pageshow", { persisted: true }));
    """)
    assert reader.wait(1400) == []
    assert reader.wait(300) == ["a"]


def test_a_prerendered_page_sends_nothing_until_it_is_opened(reader):
    flag = "Object.defineProperty(document, 'prerendering', { value: true, writable: true })"
    reader.open(grid({"a": ITEM}) + f"<script>{flag}</script>")
    reader.run("pacerank.report('a', 'dwell', 3); await pass(3000)")
    assert reader.events() == []
    reader.run(
        "document.prerendering = false; document.dispatchEvent(new Event('prerenderingchange'))"
    )
    assert reader.wait(0, "dwell") == ["a"]
    assert reader.wait(1400) == []
    assert reader.wait(300) == ["a"]


LINK = '<a href="/story" style="display:block">a story</a>'
CLICKED = {
    "blank": ITEM,
    "selected": ITEM,
    "dragged": item("height:80px;user-select:none"),
    "right": item("", LINK),
    "link": item("", LINK),
    "middle": item("", LINK),
    "button": item("", "<button>a button</button>"),
    "shadow": shadow(item("", LINK)),
    "key": item("", '<a id="key" href="/story">a story</a>'),
    "role": item("", '<span id="role" role="link" tabindex="0">a story</span>'),
    "wrapped": f'<a id="wrapped" href="/story">{ITEM}</a>',
}


@pytest.mark.parametrize(("attribute", "blank"), [("", ["blank"]), ('data-clicks="links"', [])])
def test_a_click_counts_with_its_impression_and_a_drag_does_not(reader, attribute, blank):
    reader.open(grid(CLICKED), f'<script src="/pacerank/track.js" {attribute}></script>')
    reader.mouse((50, 60))
    reader.mouse((101, 9), (140, 9))
    assert reader.run("return String(getSelection())") == "story"
    reader.mouse((210, 60), (260, 60))
    reader.mouse((310, 9), button=2)
    reader.mouse((410, 9), (411, 9))
    reader.mouse((510, 9), button=1)
    reader.mouse((610, 9))
    reader.mouse((710, 9))
    for name in ("key", "role", "wrapped"):
        reader.run(f"$('#{name}').focus()")
        reader.enter()
    eventually(lambda: "wrapped" in reader.wait(0, "click"))
    counted = sorted([*blank, "link", "middle", "button", "shadow", "key", "role", "wrapped"])
    assert reader.wait(0, "click") == counted
    assert reader.wait(0) == counted
    assert reader.wait(2000) == sorted(CLICKED)


def test_a_click_counts_where_the_page_takes_over_the_pointer(reader):
    reader.open(grid({"carousel": ITEM}))
    reader.run("addEventListener('pointerdown', (event) => event.preventDefault())")
    reader.mouse((50, 60))
    assert eventually(lambda: reader.wait(0, "click")) == ["carousel"]


LOADED = {
    "classic": ('<script src="/pacerank/track.js"></script>', "/pacerank/events"),
    "module": ('<script type="module" src="/pacerank/track.js"></script>', "/pacerank/events"),
    "imported": ('<script type="module">import "/pacerank/track.js"</script>', "/pacerank/events"),
    "module with a setting": (
        '<script type="module" src="/assets/app.js" data-events="/count"></script>',
        "/count",
    ),
    "bundled": (
        '<script type="module">import "/assets/app.js"; pacerank.events = "/count"</script>',
        "/count",
    ),
    "twice": ('<script src="/pacerank/track.js"></script>' * 2, "/pacerank/events"),
}


@pytest.mark.parametrize("way", LOADED)
def test_the_script_finds_where_to_post_however_it_is_loaded(reader, way):
    script, address = LOADED[way]
    reader.open(grid({"a": ITEM}), script)
    assert reader.wait(2000) == ["a"]
    assert reader.run("return posts.map((post) => post.address)") == [address]


def test_reports_made_before_the_script_has_loaded_are_sent(reader):
    stub = re.search("<script>(.*)</script>", (ROOT / "docs/integrating.md").read_text())[1]
    early = [
        f"{stub}; pacerank.report('a', 'dwell', 3)",
        "pacerank = { queue: [{ receipt: 'a', signal: 'dwell', value: 3 }, null] }",
        "pacerank = [['report', 'a', 'dwell', 3]]",
        "pacerank = { report() { (pacerank.report.q ||= []).push(arguments) } };"
        "pacerank.report('a', 'dwell', 3)",
    ]
    for script in early:
        reader.open(f"<script>{script}</script>")
        assert [(e["receipt"], e["signal"], e["value"]) for e in reader.events()] == [
            ("a", "dwell", 3)
        ]
    reader.open(f"<script>{stub}; const kept = pacerank.report</script>")
    reader.run("kept('a', 'dwell', 3)")
    assert reader.wait(0, "dwell") == ["a"]


def test_a_beacon_is_sent_where_fetch_cannot_outlive_the_page(reader):
    reader.open(grid({"a": ITEM}) + "<script>delete Request.prototype.keepalive</script>")
    assert reader.wait(2000) == ["a"]
    assert reader.run("return posts.map((post) => post.by)") == ["beacon"]


def test_each_load_is_one_view_and_nothing_is_stored(reader):
    views = []
    for _ in range(2):
        reader.open(grid({"a": ITEM, "b": ITEM}))
        reader.run("pacerank.report('a', 'click'); await pass(2000)")
        [view] = {event["view"] for event in reader.events()}
        views.append(view)
    assert views[0] != views[1]
    assert all(0 < len(view) <= 32 for view in views)
    stored = "return [document.cookie, localStorage.length, sessionStorage.length]"
    assert reader.run(stored) == ["", 0, 0]
