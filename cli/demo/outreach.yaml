# The campaign that the demo runs. It shortens the delays, and points the mailboxes at its own servers.
send_accounts:
  - custom_id: ada
    type: email
    from_email: ada@lantern.example
    from_name: Ada Quinn
    signature: Ada Quinn, Lantern
  - custom_id: ben
    type: email
    from_email: ben@lantern.example
    from_name: Ben Okafor
    signature: Ben Okafor, Lantern
  - custom_id: cleo
    type: email
    from_email: cleo@lantern.example
    from_name: Cleo Marsh
    signature: Cleo Marsh, Lantern

sequences:
  - custom_id: spring
    name: Spring outreach
    send_account_ids: [ada, ben, cleo]
    throttle:
      max_per_minute: 10
      business_hours_start: "09:00"
      business_hours_end: "17:00"
      timezone: Europe/London
      weekdays: [1, 2, 3, 4, 5]
    track_opens: true
    track_clicks: true
    steps:
      - step_type: email
        subject: 'Stock counts at {{ company | default: "your company" }}'
        body_html: |
          <p>{Hi|Hello} {{ first_name | default: "there" }},</p>
          <p>Lantern counts a warehouse overnight, so that nobody has to on a Saturday.
          <a href="https://lantern.example/tour">Here is a two-minute tour.</a></p>
          <p>Would that be of use at {{ company | default: "your company" }}?</p>
        ab_test_enabled: true
        variant_b_subject: '{{ first_name | default: "Hello" }}, who counts your stock?'
      - step_type: email
        delay_days: 3
        body_html: |
          <p>{{ first_name | default: "Hello again" }}, one more thought: a first count is free, and
          <a href="https://lantern.example/first-count">takes one night</a>.</p>
      - step_type: email
        delay_days: 4
        body_html: |
          <p>I will leave it here. If the time comes, just answer this mail.</p>
