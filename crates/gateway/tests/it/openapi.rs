//! The OpenAPI description, held against what the server does.

use serde_json::{Value, json};

use crate::harness::{FULL, Server};

#[tokio::test]
async fn methods_and_tokens_are_as_described() {
    let server = Server::with_tokens().await;
    let description = server.get("/v1/openapi.json").await.json();
    for (path, operations) in description["paths"].as_object().unwrap() {
        for method in ["get", "post", "put", "patch", "delete"] {
            let expected = match operations.get(method) {
                None => 405,
                Some(operation) if operation["security"] == json!([]) => 200,
                Some(_) => 401,
            };
            let request = format!("{} {}", method.to_uppercase(), path.replace(['{', '}'], ""));
            assert_eq!(server.call(&request, &[], "").await.status, expected, "{request}");
        }
    }
}

#[tokio::test]
async fn replies_are_as_described() {
    let server = Server::with_tokens().await;
    let description = server.get("/v1/openapi.json").await.json();
    let bounded = r#"{"sql": "SELECT min(x), count(*) FROM t WHERE x + y = 9", "budget": 0}"#;
    let batch = format!(r#"{{"queries": [{bounded}, {{"sql": "?"}}]}}"#);
    for (method, path, body) in [
        ("post", "/v1/tables/{table}/rows", "x,y\n1,2\n5,4\n8,8\n"),
        ("post", "/v1/query", r#"{"sql": "INSERT INTO t VALUES (3, 3)"}"#),
        ("post", "/v1/query", bounded),
        ("post", "/v1/batch", &batch),
        ("get", "/v1/tables", ""),
        ("get", "/v1/status", ""),
        ("get", "/v1/queries", ""),
        ("get", "/ready", ""),
    ] {
        let request = format!("{} {}", method.to_uppercase(), path.replace("{table}", "t"));
        let reply = server.call(&request, &[&format!("Authorization: Bearer {FULL}")], body).await;
        assert_eq!(reply.status, 200, "{}", reply.text);
        let kinds = description["paths"][path][method]["responses"]["200"]["content"].as_object();
        let (_, content) =
            kinds.unwrap().iter().find(|(kind, _)| reply.head.contains(*kind)).unwrap();
        for line in reply.lines() {
            assert!(fits(&line, &content["schema"], &description), "{request}: {line}");
        }
    }
}

/// As JSON Schema has it, except that an object may have no property that is not described.
fn fits(value: &Value, schema: &Value, description: &Value) -> bool {
    let fits = |value, schema| fits(value, schema, description);
    if let Some(pointer) = schema["$ref"].as_str() {
        return fits(value, description.pointer(&pointer[1..]).unwrap());
    }
    if let Some(choices) = schema["oneOf"].as_array() {
        return choices.iter().filter(|choice| fits(value, choice)).count() == 1;
    }
    if let Some(choices) = schema["enum"].as_array() {
        return choices.contains(value);
    }
    let is = |kind: &str| {
        schema["type"] == kind
            || schema["type"].as_array().is_some_and(|all| all.contains(&kind.into()))
    };
    match value {
        Value::Null => is("null"),
        Value::Bool(_) => is("boolean"),
        Value::Number(number) => is("number") || is("integer") && !number.is_f64(),
        Value::String(_) => is("string"),
        Value::Array(items) => is("array") && items.iter().all(|item| fits(item, &schema["items"])),
        Value::Object(fields) => {
            let mut required = schema["required"].as_array().into_iter().flatten();
            is("object")
                && required.all(|name| fields.contains_key(name.as_str().unwrap()))
                && fields.iter().all(|(name, field)| fits(field, &schema["properties"][name]))
        }
    }
}
