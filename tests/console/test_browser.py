"""The page in Chromium, on the real daemon."""

import re
import signal
from datetime import datetime

import pytest
from playwright.sync_api import expect

from clearwell.times import rfc3339
from clearwell_adapters.store.history import History
from clearwell_adapters.web.console.operators import add_operator
from tests.console.browser import chromium, confirm, console, find, press, sheet
from tests.console.client import address, ask
from tests.harness import Rig
from tests.networks import random_town
from tests.runtime.scenes import QUICK, send, time_of
from tests.support import wait_for

MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def browser():
    with chromium() as opened:
        yield opened


def controls(client):
    """The newest schedule of each device that has one."""
    last = {heard.topic: heard.payload for heard in client.heard if heard.topic.startswith("control/")}
    return {topic: payload for topic, payload in last.items() if payload["actions"]}


def waiting_plan(rig, after=0):
    def found():
        plan = rig.client.last("plan")
        return plan and plan["status"] == "awaiting_approval" and plan["revision"] > after and plan

    return wait_for(found, "a plan that awaits approval")


def test_an_incident_from_calm_to_closed(tmp_path, browser):
    strong = [{"id": node, "flow_lps": 40} for node in (169, 179, 181)]  # so that the map shows their effect
    config = QUICK | {"response": QUICK["response"] | {"hydrants": strong}}
    with Rig(tmp_path, **config, control_mode="approval", hydraulics={"timezone": "UTC"}) as rig:
        token, daemon = add_operator(rig.config, "day shift"), rig.start_daemon()
        send(rig.client, range(6))
        with console(browser, address(daemon)) as page:
            all_is_grey(page)
            send(rig.client, range(6, 12), poisoned=["181"])
            rig.client.wait_until_handled(time_of(11))
            sign_in_and_acknowledge(page, rig, token)
            plan = a_superseded_revision_cannot_be_approved(page, rig, daemon, token)
            the_forecast_has_two_courses(page)
            issue_download_and_lift(page, ask(daemon, "notice").body["latest"])
            approve_with_the_keyboard(page, rig, plan)
            the_work_order_follows_the_plan(page, rig, plan)
            sample_shelve_and_close(page, rig)
        with History(daemon.state) as history:
            commands = [row.data["message"] for row in history.audit() if row.kind == "operator"]
        done = {(each["verb"], each["operator"]) for each in commands if each["accepted"]}
        verbs = (
            "acknowledge",
            "pin",
            "approve",
            "reject",
            "sample",
            "shelve",
            "close",
            "issue",
            "lift",
            "stage",
            "complaint",
        )
        assert done == {(verb, "day shift") for verb in verbs}


def all_is_grey(page):
    expect(page.locator("#verdict")).to_have_text("Normal")
    expect(page.locator("#clock")).to_contain_text("09:25 UTC")  # the site's time, not the browser's
    expect(page.locator("#legend .heading")).to_contain_text("chlorine")
    for line in ("measured", "expected"):
        expect(page.locator(f"figure .{line}").first).to_have_attribute("d", re.compile("L"))
    for name in ("pipes", "field", "marks"):
        drawn = sheet(page, name)
        assert drawn["inked"] > 100
        assert drawn["coloured"] == 0, name


def sign_in_and_acknowledge(page, rig, token):
    expect(page.locator("#verdict")).to_contain_text("Incident")
    assert sheet(page, "marks")["coloured"] > 0
    press(page.locator("#alarms .water_quality"), "Acknowledge")
    page.get_by_label("Operator's token").fill("not-the-token")
    page.keyboard.press("Enter")
    expect(page.locator("#dialog .error")).to_contain_text("no operator has that token")
    page.get_by_label("Operator's token").fill(token)
    confirm(page, "Sign in")
    expect(page.locator("#who")).to_contain_text("day shift")
    expect(page.locator("#alarms .water_quality.acknowledged")).to_be_visible()
    rig.client.wait("alert", state="acknowledged", sensor="181")


def a_superseded_revision_cannot_be_approved(page, rig, daemon, token):
    seen = waiting_plan(rig)
    likeliest = rig.client.last("incident")["sources"][0]["node"]
    second = "169"  # on a busy main, so that a plan visibly moves the plume
    press(page, f"Approve revision {seen['revision']}")
    assert ask(daemon, "operator/pin", {"node": likeliest}, token).status == 200
    newer = waiting_plan(rig, after=seen["revision"])
    expect(page.locator("#dialog .error")).to_contain_text("no longer awaits approval")
    expect(page.locator("#dialog [type=submit]")).to_be_disabled()
    page.evaluate("document.querySelector('#dialog form').requestSubmit()")  # as if pressed a moment sooner
    refusal = rig.client.wait("reply", verb="approve")
    assert f"revision {seen['revision']} has been superseded" in refusal["reason"]
    assert not controls(rig.client)
    page.keyboard.press("Escape")

    find(page, second)
    press(page, "Pin as source")
    confirm(page, "Pin")
    expect(page.locator("#incident")).to_contain_text(f"pinned to {second}")
    plan = waiting_plan(rig, after=newer["revision"])
    expect(page.locator("#plan h2")).to_contain_text(f"revision {plan['revision']},")
    expect(page.locator("#plan .timeline tbody tr")).to_have_count(len(plan["actions"]))
    expect(page.locator("#plan .timeline")).to_contain_text("saves")
    return plan


def the_forecast_has_two_courses(page):
    at_first = sheet(page, "field")
    page.locator("#slider").fill("8")
    with_plan = sheet(page, "field")
    press(page, "Plume with no action")
    without = sheet(page, "field")
    assert without["coloured"] > 0
    assert len({drawn["checksum"] for drawn in (at_first, with_plan, without)}) == 3


def issue_download_and_lift(page, notice):
    bar = page.locator("#notice")
    expect(bar.locator("h2")).to_contain_text("Do not drink: about")
    expect(bar.locator(".tag")).to_have_text("Not issued")
    press(page, "Notice")
    expect(page.locator("#legend")).to_contain_text("Under the notice")
    assert sheet(page, "field")["coloured"] > 0
    press(bar, f"Issue revision {notice['revision']}")
    expect(page.locator("#dialog blockquote")).to_contain_text(notice["areas"][0]["name"])
    confirm(page, "Issue")
    expect(bar).to_contain_text("Issuedby day shift")
    for label, held in (("CAP", "<status>Actual<"), ("Text", notice["text"]), ("CSV", notice["nodes"][0])):
        with page.expect_download() as download:
            press(bar, label)
        assert held in download.value.path().read_text(encoding="utf-8")
    bar.locator("summary").click()
    press(bar, "Lift")
    confirm(page, "Lift")
    expect(bar).to_contain_text("lifted by day shift")
    expect(bar).to_contain_text(f"The public has revision {notice['revision']}")
    bar.locator("summary").click()


def approve_with_the_keyboard(page, rig, plan):
    page.get_by_role("button", name=f"Approve revision {plan['revision']}").focus()
    with page.expect_response("**/state"):
        pass  # the focus must outlive a refresh
    page.keyboard.press("Enter")
    expect(page.get_by_role("button", name="Cancel")).to_be_focused()
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(page.locator("#plan h2 .tag")).to_have_text("In force")
    wanted = {f"control/{action['device']}/{action['id']}" for action in plan["actions"]}
    wait_for(lambda: controls(rig.client).keys() == wanted, "the control topics")
    assert {schedule["revision"] for schedule in controls(rig.client).values()} == {plan["revision"]}


def the_work_order_follows_the_plan(page, rig, plan):
    with page.context.expect_page() as opening:
        page.get_by_role("link", name="Work order").click()
    order = opening.value
    order.emulate_media(media="print")
    expect(order.locator("#order .stamp")).to_have_text("In force")
    expect(order.locator("dl")).to_contain_text("day shift")
    expect(order.locator("nav")).to_be_hidden()
    expect(order.locator(".notices")).to_contain_text("around junction")
    for action in plan["actions"]:
        visits = order.locator(
            "#steps tbody tr", has_text=re.compile(rf"{action['device']} {action['id']}\D")
        )
        for end in ("start", "end"):
            expect(
                visits.filter(has_text=f"{datetime.fromisoformat(action[end]):%a %H:%M}").first
            ).to_be_visible()

    expect(order.locator("#restore")).to_have_count(0)

    send(rig.client, range(12, 19), poisoned=["181"])
    rig.client.wait_until_handled(time_of(18))
    begun = [action for action in plan["actions"] if action["start"] < rfc3339(time_of(18))]
    assert begun
    in_force = rig.client.last("plan")["revision_in_force"]
    page.locator(f"[data-do=reject][data-revision='{in_force}']").click()
    confirm(page, "Withdraw")
    wait_for(lambda: not controls(rig.client), "the devices to return to normal")
    expect(order.locator("#warning")).to_contain_text("Outdated")
    order.goto(order.url.partition("?")[0])
    expect(order.locator("#order .stamp")).to_contain_text("every device is to be back to normal")
    expect(order.locator("#steps")).to_have_count(0)
    for action in begun:
        expect(order.locator("#restore")).to_contain_text(f"{action['device']} {action['id']}")
    order.close()


def sample_shelve_and_close(page, rig):
    find(page, "node 255")
    press(page, "Grab sample")
    page.get_by_label("Free chlorine").fill("1.25")
    confirm(page, "Add sample")
    assert "255 has 1.25 mg/L" in rig.client.wait("reply", verb="sample")["reason"]
    press(page.locator("#place"), "Shelve")
    confirm(page, "Shelve")
    expect(page.locator("#alarms")).to_contain_text("255 is shelved until Mon 14:30")
    press(page, "Unshelve")
    expect(page.locator("#alarms")).not_to_contain_text("is shelved")
    press(page.locator("#place"), "Complaint")
    page.get_by_label("About").select_option("odour")
    confirm(page, "Add complaint")
    press(page.locator("#incident"), "Confirmed")
    confirm(page, "Make confirmed")
    expect(page.locator("#verdict")).to_contain_text("confirmed")
    press(page, "Close incident")
    confirm(page, "Close incident")
    rig.client.wait("incident", state="closed")
    expect(page.locator("#timebar")).to_be_hidden()
    expect(page.locator("#verdict")).to_have_text("The all-clear is not issued")
    press(page, "Issue the all-clear")
    confirm(page, "Issue")
    expect(page.locator("#notice .tag")).to_have_text("Issued")


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    """A model with no coordinates and markup for an id, on a site that shows nothing without a token."""
    folder, sensors = tmp_path_factory.mktemp("awkward"), ["<b>&amp'é", "__proto__"]
    model = random_town(1).replace("J11", sensors[0]).replace("J22", sensors[1])
    (folder / "town.inp").write_text(model, encoding="utf-8")
    nothing = {"hydrants": [], "valves": [], "pumps": []}
    changes = {
        "network": "town.inp",
        "sensors": sensors,
        "response": nothing,
        "console": {"token_to_view": True},
    }
    with Rig(folder, **QUICK | changes) as rig:
        token, daemon = add_operator(rig.config, MARKUP), rig.start_daemon()
        for sensor in sensors:
            rig.client.reading(sensor, 1.5, time_of(0))
        yield rig, daemon, token, sensors


def test_ids_names_and_notes_stay_text(awkward, browser):
    _, daemon, token, sensors = awkward
    with console(browser, address(daemon)) as page:
        expect(page.locator("#banners")).to_contain_text("Sign in")
        page.goto(address(daemon, token))
        expect(page.locator("#who")).to_contain_text(MARKUP)
        assert token not in page.url
        find(page, sensors[0])
        expect(page.locator("#place h3")).to_contain_text(sensors[0])
        expect(page.get_by_role("button", name="Inject")).to_have_count(0)
        press(page.locator("#place"), "Shelve")
        page.get_by_label("Note").fill(f"</q>{MARKUP}")
        confirm(page, "Shelve")
        page.locator("#log-fold summary").click()
        expect(page.locator("#log q")).to_have_text(f"</q>{MARKUP}")
        expect(page.locator("figure .measured")).to_have_count(2)
        assert page.locator("img, b").count() == 0
        press(page, "Unshelve")
        expect(page.locator("#alarms")).not_to_contain_text("is shelved")


def test_a_map_without_coordinates_pans_zooms_and_picks_in_a_narrow_window(awkward, browser):
    _, daemon, token, _ = awkward
    with console(browser, address(daemon, token), viewport={"width": 400, "height": 800}) as page:
        expect(page.locator("#map-hint")).to_contain_text("no coordinates")
        assert page.evaluate("document.documentElement.scrollWidth") <= 400
        board, whole = page.locator("#map"), sheet(page, "pipes")
        assert whole["inked"] > 500
        for key in ("+", "ArrowLeft"):
            board.press(key)
            assert sheet(page, "pipes") != whole
            board.press("0")
            assert sheet(page, "pipes") == whole
        board.press("Enter")
        central = page.locator("#place h3").inner_text()
        board.press("Escape")
        board.hover(position={"x": 200, "y": 200})
        page.mouse.wheel(0, -400)
        zoomed = sheet(page, "pipes")
        board.drag_to(board, source_position={"x": 200, "y": 200}, target_position={"x": 320, "y": 260})
        assert len({whole["checksum"], zoomed["checksum"], sheet(page, "pipes")["checksum"]}) == 3
        expect(page.locator("#place")).to_be_hidden()  # a drag is no click
        board.press("Enter")
        assert page.locator("#place h3").inner_text() != central


def test_stale_data_and_each_lost_link_are_plain(awkward, browser):
    rig, daemon, token, sensors = awkward
    with console(browser, address(daemon, token)) as page:
        verdict, banners = page.locator("#verdict"), page.locator("#banners")
        expect(verdict).to_have_text("Normal")
        rig.client.reading(sensors[0], 1.5, time_of(4))
        expect(verdict).to_have_text("1 stale signal")
        expect(page.locator("#sensors")).to_contain_text("20 min, stale")
        rig.client.reading("T", 6.0, time_of(8), "level")
        expect(banners).to_contain_text("Stale dataThe newest reading is 20 min old")

        rig.broker.stop()
        expect(banners).to_contain_text("No link to the broker")
        rig.broker.start()
        expect(banners).not_to_contain_text("No link")

        find(page, "J00")
        daemon.process.send_signal(signal.SIGSTOP)  # no refusal and no answer, as with a cut cable
        try:
            expect(banners).to_contain_text("No link to the daemon")
            expect(verdict).to_have_text("State unknown")
            expect(page.get_by_role("button", name="Grab sample")).to_be_disabled()
        finally:
            daemon.process.send_signal(signal.SIGCONT)
        expect(page.get_by_role("button", name="Grab sample")).to_be_enabled()
