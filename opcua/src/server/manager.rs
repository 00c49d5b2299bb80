//! Answers the library's requests for the plant's nodes.

use std::collections::VecDeque;
use std::sync::Arc;

use async_trait::async_trait;
use fieldloop_gateway::{Attachment, Clerk, Declined, Lookout};
use opcua::nodes::DefaultTypeTree;
use opcua::server::CreateMonitoredItem;
use opcua::server::diagnostics::NamespaceMetadata;
use opcua::server::node_manager::{
    AddReferenceResult, BrowseNode, BrowsePathItem, ExternalReferenceRequest, MonitoredItemRef, NodeManager,
    ParsedReadValueId, ReadNode, RequestContext, ServerContext, WriteNode, impl_translate_browse_paths_using_browse,
};
use opcua::types::{
    AttributeId, DataValue, DiagnosticInfo, MonitoringMode, NodeId, ObjectId, ReferenceDescription, StatusCode,
    TimestampsToReturn,
};

use super::attributes::{self, Moment, failed};
use super::litter::Litter;
use super::node::{Node, Space};
use super::sampler::Sampler;
use super::sessions::Sessions;
use super::writes::Checked;
use super::{NAMESPACE, access, crier};

/// The references that an answer had no room for.
struct Rest(VecDeque<ReferenceDescription>);

pub(super) struct Manager {
    namespace: u16,
    lookout: Lookout,
    clerk: Clerk,
    sampler: Sampler,
    sessions: Sessions,
    litter: Litter,
}

impl Manager {
    pub(super) fn new(
        context: &ServerContext,
        lookout: Lookout,
        clerk: Clerk,
        sessions: Sessions,
        litter: Litter,
    ) -> Self {
        let namespace = context.type_tree.write().namespaces_mut().add_namespace(NAMESPACE);
        Self { namespace, lookout, clerk, sampler: Sampler::default(), sessions, litter }
    }

    fn attachment(&self) -> Result<Arc<Attachment>, StatusCode> {
        self.lookout.attachment().map_err(|_| StatusCode::BadNoCommunication)
    }

    fn space<'a>(&self, attachment: &'a Attachment) -> Space<'a> {
        Space { image: attachment.image(), namespace: self.namespace }
    }

    fn attributes(&self, context: &RequestContext, asked: &[&ParsedReadValueId]) -> Result<Vec<DataValue>, StatusCode> {
        let attachment = self.attachment()?;
        let (space, may_write) = (self.space(&attachment), access::operator(context).is_some());
        let nodes: Vec<_> = asked.iter().map(|asked| space.find(&asked.node_id)).collect();
        let (blocks, moment) = (attributes::observe(space.image, nodes.iter().flatten()), Moment::of(space.image));
        let values = asked.iter().zip(nodes).map(|(asked, node)| {
            let Some(node) = node else { return failed(StatusCode::BadNodeIdUnknown) };
            let seen = node.block().and_then(|block| blocks.get(&block));
            match asked.attribute_id {
                AttributeId::Value => attributes::value(space.image, &node, seen, moment),
                other => attributes::other(space, &node, other, seen, may_write)
                    .map_or(failed(StatusCode::BadAttributeIdInvalid), DataValue::value_only),
            }
        });
        Ok(values.collect())
    }

    async fn write_one(&self, operator: &str, node: &mut WriteNode) -> Result<(), StatusCode> {
        let attachment = self.attachment()?;
        let (checked, (done, outcome)) =
            (Checked::new(self.space(&attachment), node.value())?, tokio::sync::oneshot::channel());
        let writes = vec![(checked.name.text.clone(), checked.entry.clone())];
        self.clerk.submit(format!("OPC UA user {operator}"), writes, move |it| _ = done.send(it));
        outcome.await.unwrap_or(Err(Declined::Unreachable)).map_err(|declined| {
            if let Declined::Refused(problem) = &declined {
                node.set_diagnostic_info(DiagnosticInfo {
                    additional_info: Some(problem.to_string().into()),
                    ..DiagnosticInfo::null()
                });
            }
            checked.code_of(&declined, attachment.image())
        })
    }

    /// `None` if the node is none of this manager's business.
    fn references(&self, node: &mut BrowseNode) -> Option<Result<VecDeque<ReferenceDescription>, StatusCode>> {
        let is_root = *node.node_id() == ObjectId::ObjectsFolder;
        if node.continuation_point::<Rest>().is_some() {
            return node.take_continuation_point::<Rest>().map(|rest| Ok(rest.0));
        }
        let attachment = match self.attachment() {
            _ if !is_root && !self.owns_node(node.node_id()) => return None,
            Err(code) => return (!is_root).then_some(Err(code)),
            Ok(attachment) => attachment,
        };
        let space = self.space(&attachment);
        let references = if is_root {
            Some(vec![space.reference_to(&Node::Folder)])
        } else {
            space.find(node.node_id()).map(|it| space.references(&it))
        };
        Some(references.map(VecDeque::from).ok_or(StatusCode::BadNodeIdUnknown))
    }
}

#[async_trait]
impl NodeManager for Manager {
    fn owns_node(&self, id: &NodeId) -> bool {
        id.namespace == self.namespace
    }

    fn name(&self) -> &str {
        "plant"
    }

    /// This is asked as each session is activated.
    fn namespaces_for_user(&self, context: &RequestContext) -> Vec<NamespaceMetadata> {
        self.sessions.meet(context);
        vec![NamespaceMetadata {
            namespace_uri: NAMESPACE.to_owned(),
            namespace_index: self.namespace,
            ..NamespaceMetadata::default()
        }]
    }

    async fn init(&self, _type_tree: &mut DefaultTypeTree, context: ServerContext) {
        let (Self { lookout, namespace, sessions, .. }, cache) = (self, Arc::clone(&context.subscriptions));
        tokio::spawn(self.sampler.clone().run(lookout.clone(), *namespace, sessions.clone(), cache));
        tokio::spawn(crier::run(lookout.clone(), *namespace, sessions.clone(), context));
    }

    async fn resolve_external_references(
        &self,
        _context: &RequestContext,
        items: &mut [&mut ExternalReferenceRequest],
    ) {
        let Ok(attachment) = self.attachment() else { return };
        let space = self.space(&attachment);
        for item in items {
            space.find(item.node_id()).into_iter().for_each(|node| item.set(space.metadata(&node)));
        }
    }

    async fn read(
        &self,
        context: &RequestContext,
        _max_age: f64,
        stamps: TimestampsToReturn,
        nodes: &mut [&mut ReadNode],
    ) -> Result<(), StatusCode> {
        let values = self.attributes(context, &Vec::from_iter(nodes.iter().map(|node| node.node())))?;
        for (node, mut value) in nodes.iter_mut().zip(values) {
            value
                .source_timestamp
                .take_if(|_| !matches!(stamps, TimestampsToReturn::Source | TimestampsToReturn::Both));
            value
                .server_timestamp
                .take_if(|_| !matches!(stamps, TimestampsToReturn::Server | TimestampsToReturn::Both));
            match value.value.take().map(|whole| whole.range_of_owned(&node.node().index_range)).transpose() {
                Ok(part) => node.set_result(DataValue { value: part, ..value }),
                Err(code) => node.set_error(code),
            }
        }
        Ok(())
    }

    async fn write(&self, context: &RequestContext, nodes: &mut [&mut WriteNode]) -> Result<(), StatusCode> {
        let operator = access::operator(context).ok_or(StatusCode::BadUserAccessDenied)?;
        for node in nodes {
            let outcome = self.write_one(operator, node).await;
            node.set_status(outcome.err().unwrap_or(StatusCode::Good));
        }
        Ok(())
    }

    async fn browse(&self, context: &RequestContext, nodes: &mut [BrowseNode]) -> Result<(), StatusCode> {
        let types = context.type_tree.read();
        for node in nodes {
            let Some(references) = self.references(node) else { continue };
            node.set_status(references.as_ref().err().copied().unwrap_or(StatusCode::Good));
            let mut references = references.unwrap_or_default();
            references.retain(|it| if it.is_forward { node.allows_forward() } else { node.allows_inverse() });
            while let Some(reference) = references.pop_front() {
                if let AddReferenceResult::Full(_) = node.add(&*types, reference.clone()) {
                    references.push_front(reference);
                    node.set_next_continuation_point(Box::new(Rest(references)));
                    break;
                }
            }
        }
        Ok(())
    }

    async fn translate_browse_paths_to_node_ids(
        &self,
        context: &RequestContext,
        nodes: &mut [&mut BrowsePathItem],
    ) -> Result<(), StatusCode> {
        // Given several paths that share a node, the library's helper would follow only one.
        for node in nodes.iter_mut().filter(|node| !node.path().is_empty()) {
            if let Err(code) = impl_translate_browse_paths_using_browse(self, context, std::slice::from_mut(node)).await
            {
                node.set_status(code);
            }
        }
        Ok(())
    }

    async fn create_monitored_items(
        &self,
        context: &RequestContext,
        items: &mut [&mut CreateMonitoredItem],
    ) -> Result<(), StatusCode> {
        // A value may be subscribed to while the controller is away. It turns Good when that is back.
        let values = self.attributes(context, &Vec::from_iter(items.iter().map(|item| item.item_to_monitor())));
        let values = values.unwrap_or_else(|code| vec![failed(code); items.len()]);
        for (item, value) in items.iter_mut().zip(values) {
            let (asked, code) = (item.item_to_monitor(), value.status());
            let is_value = asked.attribute_id == AttributeId::Value;
            if code.is_bad()
                && (!is_value || matches!(code, StatusCode::BadNodeIdUnknown | StatusCode::BadAttributeIdInvalid))
            {
                item.set_status(code);
                continue;
            }
            if is_value {
                self.sampler.watch(item.handle().monitored_item_id, code);
            }
            self.litter.note_created();
            item.set_initial_value(value);
            item.set_status(StatusCode::Good);
        }
        Ok(())
    }

    async fn set_monitoring_mode(&self, _context: &RequestContext, mode: MonitoringMode, items: &[&MonitoredItemRef]) {
        for item in
            items.iter().filter(|item| mode != MonitoringMode::Disabled && item.attribute() == AttributeId::Value)
        {
            self.sampler.watch(item.handle().monitored_item_id, StatusCode::BadWaitingForInitialData);
        }
    }

    async fn delete_monitored_items(&self, context: &RequestContext, items: &[&MonitoredItemRef]) {
        self.litter.note_ended(context, items);
    }
}
