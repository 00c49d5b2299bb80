//! Mends each client's event filter as it is decoded, where the library would get it wrong without a word.
//!
//! The library compares only numbers, so the usual filter, a list of event types, would pass nothing. And it leaves out
//! the fields that it does not know, ConditionId among them, so all that follow would move up.

use std::io::Read;

use opcua::server::ServerInfo;
use opcua::types::{
    AttributeId, BinaryDecodable, ContentFilterElement, Context, DynEncodable, EncodingResult, EventFilter,
    FilterOperator, LiteralOperand, NodeId, ObjectId, ObjectTypeId, Operand, SimpleAttributeOperand, TypeLoader,
    TypeLoaderCollection, TypeLoaderPriority, Variant,
};

use super::alarms::EVENT_TYPE;
use crate::numbers::number;

struct Mender;

/// Puts the mender before the library's own decoders.
pub(super) fn install(server: &ServerInfo) {
    let (mut loaders, mut mended) = (server.type_loaders.write(), TypeLoaderCollection::new_empty());
    mended.add_type_loader(Mender);
    loaders.iter().for_each(|loader| mended.add(loader.clone()));
    *loaders = mended;
}

impl TypeLoader for Mender {
    fn load_from_binary(
        &self,
        encoding: &NodeId,
        stream: &mut dyn Read,
        context: &Context<'_>,
        _length: Option<usize>,
    ) -> Option<EncodingResult<Box<dyn DynEncodable>>> {
        (*encoding == ObjectId::EventFilter_Encoding_DefaultBinary).then(|| {
            let mut filter = EventFilter::decode(stream, context)?;
            filter.select_clauses.iter_mut().flatten().for_each(mend_field);
            filter.where_clause.elements.iter_mut().flatten().for_each(mend_condition);
            Ok(Box::new(filter) as _)
        })
    }

    fn priority(&self) -> TypeLoaderPriority {
        TypeLoaderPriority::Core
    }
}

/// The library takes any path in the base type. An event gives null for one that it lacks.
fn mend_field(field: &mut SimpleAttributeOperand) {
    field.type_definition_id = ObjectTypeId::BaseEventType.into();
    field.browse_path.get_or_insert_default();
    if ![AttributeId::NodeId as u32, AttributeId::Value as u32].contains(&field.attribute_id) {
        (field.attribute_id, field.browse_path) = (AttributeId::Value as u32, Some(Vec::new()));
    }
}

fn mend_condition(condition: &mut ContentFilterElement) {
    use FilterOperator::*;
    let operands = || condition.filter_operands.iter().flatten();
    let mut literals = operands().filter_map(|it| Some(&it.inner_as::<LiteralOperand>()?.value));
    let is_of_type = operands()
        .filter_map(|it| it.inner_as::<SimpleAttributeOperand>()?.browse_path.as_deref())
        .any(|path| path == ["EventType".into()]);
    match condition.filter_operator {
        Equals | InList if is_of_type && literals.any(|it| *it == Variant::from(NodeId::from(EVENT_TYPE))) => {
            *condition = (OfType, vec![Operand::literal(EVENT_TYPE)]).into();
        }
        // There is one type of event. A list without it is rightly false.
        Equals | InList if is_of_type => {}
        // The library refuses this operator, so the client learns that its filter is not supported.
        Equals | InList | Between | LessThan | LessThanOrEqual | GreaterThan | GreaterThanOrEqual
            if literals.any(|it| number(it).is_none()) =>
        {
            condition.filter_operator = RelatedTo;
        }
        _ => {}
    }
}
