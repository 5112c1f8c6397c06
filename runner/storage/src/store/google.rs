//! Google storage's settings.

use std::sync::Arc;

use object_store::StaticCredentialProvider;
use object_store::gcp::{GcpCredential, GoogleCloudStorageBuilder};
use taxiway_sdk::Result;

use super::variables::{Variables, checked_endpoint};

pub fn settings(variables: &Variables) -> Result<GoogleCloudStorageBuilder> {
    let mut builder = GoogleCloudStorageBuilder::new();
    if let Some(path) = variables.get("SERVICE_ACCOUNT") {
        builder = builder.with_service_account_path(path);
    }
    for (key, value) in variables.options("GOOGLE_") {
        builder = builder.with_config(key, value);
    }

    let Some(emulator) = variables.get("STORAGE_EMULATOR_HOST") else {
        return Ok(builder);
    };
    // Google's libraries take it with or without a scheme, and send it no credentials.
    let endpoint = match emulator.contains("://") {
        true => checked_endpoint(emulator)?,
        false => checked_endpoint(&format!("http://{emulator}"))?,
    };
    let endpoint = endpoint.trim_end_matches("/storage/v1");
    let nobody = StaticCredentialProvider::new(GcpCredential {
        bearer: String::new(),
    });
    Ok(builder
        .with_base_url(endpoint)
        .with_credentials(Arc::new(nobody)))
}
