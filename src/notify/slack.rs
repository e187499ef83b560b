//! A batch as the JSON of Slack's incoming webhooks. Pure.

use serde_json::json;

use super::{Message, batch::Batch};

/// A group names this many of its members.
const MOST_LINES: usize = 10;
const ZERO_WIDTH_SPACE: char = '\u{200b}';

pub(super) fn message(batch: &Batch, source: &str) -> Message {
    let mut lines = Vec::new();
    for group in &batch.groups {
        lines.push(format!("{} ({source}, {})", group.change.heading(group.count), group.time.strftime("%F %T UTC")));
        for item in group.items.iter().take(MOST_LINES) {
            lines.push(match item.notice.detail.as_str() {
                "" => format!("• {}", item.subject),
                detail => format!("• {}: {detail}", item.subject),
            });
        }
        if group.count > MOST_LINES {
            lines.push(format!("• and {} more", group.count - MOST_LINES));
        }
    }
    let body = json!({"text": as_text(&lines.join("\n")), "mrkdwn": false, "parse": "none", "unfurl_links": false});
    Message { content_type: "application/json", body }
}

/// Slack's links and mentions need `<`. Other chats that take this JSON also read `@channel` and `[text](url)`.
fn as_text(text: &str) -> String {
    let escaped = text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
    escaped.replace('@', &format!("@{ZERO_WIDTH_SPACE}")).replace("](", &format!("]{ZERO_WIDTH_SPACE}("))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::notify::{
        Change, Notice,
        batch::{
            Item,
            tests::{batch, item},
        },
    };

    #[test]
    fn a_wide_outage_is_a_short_message() {
        let stopped = (0..200).map(|number| item(Change::Stopped, &format!("web-{number}")));
        let body = message(&batch(stopped), "prod").body;
        let lines: Vec<_> = body["text"].as_str().unwrap().lines().collect();
        assert_eq!(lines[0], "Stopped: 200 workloads (prod, 1970-01-01 00:00:00 UTC)");
        assert_eq!((lines[1], &lines[11..]), ("• shop/deployment/web-0: why", &["• and 190 more"][..]));
    }

    #[test]
    fn a_servers_words_make_no_link_mention_or_line() {
        let notice = Notice::new(Change::Down, "<!channel> @here &amp; [a](http://example.com)\nRestored: 1");
        let body = message(&batch([Item { notice, ..item(Change::Down, "a") }]), "prod").body;
        let expected = "&lt;!channel&gt; @\u{200b}here &amp;amp; [a]\u{200b}(http://example.com) Restored: 1";
        assert!(body["text"].as_str().unwrap().ends_with(expected), "{body}");
        assert_eq!(body["mrkdwn"], false);
    }
}
