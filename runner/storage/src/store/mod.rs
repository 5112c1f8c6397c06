//! Talking to S3, Azure and Google storage, through object_store.
//!
//! | Module | Its job |
//! |---|---|
//! | `aws`, `azure`, `google` | From the user's settings to a client |
//! | `client` | One client for each bucket, and errors that name the address |
//! | `objects`, `listing` | The requests |
//! | `connector` | The changes to a request that object_store has no option for |

mod aws;
mod aws_profile;
mod azure;
mod client;
mod connector;
mod google;
mod listing;
mod objects;
mod variables;

pub use self::client::{connect, wait};
pub use self::listing::{first_keys, list};
pub use self::objects::{Lookup, Object, delete, download, head, read_range};
