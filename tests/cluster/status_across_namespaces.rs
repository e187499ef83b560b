//! `towline status` shows a dependency across namespaces from both sides, as far as the user may read.

use super::{
    status::{allow, text, view},
    *,
};
use crate::support::{
    browser::{Browser, serve_page_of},
    run,
    server::Server,
    wait_for,
};

/// What someone sees who may list everything in this namespace, and nothing in any other.
fn text_for_its_team(namespace: &Namespace<'_>) -> String {
    namespace.apply("serviceaccount/team", json!({}));
    let groups = [
        ("towline.dev", &["connections", "datasources"][..]),
        ("apps", &["deployments", "statefulsets"]),
        ("batch", &["cronjobs"]),
    ];
    for (group, resources) in groups {
        allow(namespace, (&namespace.name, "team"), group, resources, &["list"]);
    }
    let folder = Server::new();
    let kubeconfig =
        folder.write("kubeconfig", namespace.cluster.kubeconfig_for(&namespace.name, "team", namespace.cluster.port));
    wait_for("the team's Roles to count", || {
        let output = namespace.towline(&["status"]).env("KUBECONFIG", &kubeconfig).output().unwrap();
        let said = String::from_utf8(output.stdout).unwrap();
        if output.status.success() && !said.contains("only their names") { Ok(said) } else { Err(said) }
    })
}

#[test]
fn each_side_shows_the_other_or_says_that_it_may_not() {
    let (shop, blog, endpoint) = (Namespace::new(), Namespace::new(), Switch::on());
    let _operator = Operator::start(&shop, &["--watch-namespaces", &blog.name]);
    shop.resource(API, &endpoint.url(), json!({"dependents": {"namespaces": [blog.name]}}));
    let api = format!("{}/{API}", shop.name);
    blog.workload(WEB, 3, &format!("{api}, {}/connection/absent", shop.name));
    blog.workload("deployment/unrelated", 1, "its-own-mistake");
    let (page, browser) = (serve_page_of(&blog), Browser::start());
    browser.open(&page, "");
    run(&mut shop.towline(&["disable", "api", "--wait"]));

    let web = format!("{}/{WEB}", blog.name);
    assert!(
        text(&shop).contains(&format!("{web}  stopped, 3 saved")) && !text(&shop).contains("mistake"),
        "{}",
        text(&shop)
    );
    let of_blog = view(&blog);
    let (resource, leaf) = (&of_blog["otherResources"][0], &of_blog["otherResources"][0]["dependents"][0]);
    assert_eq!(
        (&of_blog["resources"], &resource["state"], &leaf["phase"]),
        (&json!([]), &json!("Disabled"), &json!("Stopped"))
    );
    for line in
        [&format!("Disabled {api}"), "─ deployment/web  stopped, 3 saved", "connection/absent, which does not exist"]
    {
        assert!(text(&blog).contains(line), "{}", text(&blog));
    }
    browser.shows("#attention", "Disabled");

    let said = text_for_its_team(&shop);
    assert!(
        said.contains(&web)
            && said.contains(&format!(
                "you may not list deployments, statefulsets, cronjobs in the namespace {}",
                blog.name
            )),
        "{said}"
    );
    let said = text_for_its_team(&blog);
    assert!(
        said.contains(&format!("you may not read {api}")) && !said.contains("absent, which does not exist"),
        "{said}"
    );
}
