//! `why`, `scope`, `top` and the web server. The page has its tests in gateway/browser, and `top` its snapshots in
//! tools/src/top.

mod scope;
mod top;
mod web;
mod why;
