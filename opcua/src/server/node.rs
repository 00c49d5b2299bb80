//! The nodes of the plant, and the references between them.
//!
//! ```text
//! Objects ── Blocks ── PID1 ── PID1.OUT ─┬─ PID1.OUT.STATUS, PID1.OUT.VALUE
//!                                        └─ PID1.OUT#EURange, PID1.OUT#EngineeringUnits
//! ```

use fieldloop_blocks::{Dimension, Selector, Type};
use fieldloop_rt::image::{BlockId, Image, Name};
use opcua::server::node_manager::NodeMetadata;
use opcua::types::{
    Identifier, NodeClass, NodeId, ObjectId, ObjectTypeId, QualifiedName, ReferenceDescription, ReferenceTypeId,
    VariableTypeId,
};

/// The id of the folder is a number, since any text could be a tag.
const FOLDER: u32 = 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Property {
    Range,
    Unit,
}

impl Property {
    const ALL: [Self; 2] = [Self::Range, Self::Unit];

    fn name(self) -> &'static str {
        ["EURange", "EngineeringUnits"][self as usize]
    }

    fn is_of(self, selector: Selector) -> bool {
        let dimension = selector.parameter.dimension;
        matches!(selector.scalar(), Some((Type::Number, _)))
            && match self {
                Self::Range => matches!(dimension, Dimension::Of(_) | Dimension::Percent),
                Self::Unit => dimension != Dimension::None,
            }
    }
}

#[derive(Clone, Debug)]
pub(super) enum Node {
    Folder,
    Block(BlockId),
    Value(Name),
    Property(Name, Property),
}

/// The plant's namespace, in one image.
#[derive(Clone, Copy)]
pub(super) struct Space<'a> {
    pub(super) image: &'a Image,
    pub(super) namespace: u16,
}

fn standard(id: impl Into<NodeId>, name: &str, node_class: NodeClass, type_definition: NodeId) -> NodeMetadata {
    let (node_id, type_definition) = (id.into().into(), type_definition.into());
    NodeMetadata { node_id, type_definition, browse_name: name.into(), display_name: name.into(), node_class }
}

impl Node {
    /// The block that has to be looked at for its attributes.
    pub(super) fn block(&self) -> Option<BlockId> {
        match self {
            Self::Folder => None,
            Self::Block(block) => Some(*block),
            Self::Value(name) | Self::Property(name, _) => Some(name.block),
        }
    }

    fn type_definition(&self) -> NodeMetadata {
        let object = |id: ObjectTypeId, name| standard(id, name, NodeClass::ObjectType, NodeId::null());
        let variable = |id: VariableTypeId, name| standard(id, name, NodeClass::VariableType, NodeId::null());
        match self {
            Self::Folder => object(ObjectTypeId::FolderType, "FolderType"),
            Self::Block(_) => object(ObjectTypeId::BaseObjectType, "BaseObjectType"),
            Self::Value(name) if Property::Range.is_of(name.selector) => {
                variable(VariableTypeId::AnalogItemType, "AnalogItemType")
            }
            Self::Value(name) if Property::Unit.is_of(name.selector) => {
                variable(VariableTypeId::BaseAnalogType, "BaseAnalogType")
            }
            Self::Value(_) => variable(VariableTypeId::BaseDataVariableType, "BaseDataVariableType"),
            Self::Property(..) => variable(VariableTypeId::PropertyType, "PropertyType"),
        }
    }

    /// How its parent refers to it.
    fn relation(&self) -> ReferenceTypeId {
        match self {
            Self::Folder | Self::Block(_) => ReferenceTypeId::Organizes,
            Self::Value(_) => ReferenceTypeId::HasComponent,
            Self::Property(..) => ReferenceTypeId::HasProperty,
        }
    }
}

impl Space<'_> {
    pub(super) fn find(self, id: &NodeId) -> Option<Node> {
        let text = match &id.identifier {
            _ if id.namespace != self.namespace => return None,
            Identifier::Numeric(FOLDER) => return Some(Node::Folder),
            Identifier::String(text) => text.as_ref(),
            _ => return None,
        };
        let (name, property) = text.split_once('#').map_or((text, None), |(name, property)| (name, Some(property)));
        let block = self.image.block_with_tag(name.split('.').next()?)?;
        let Some(property) = property else {
            return if name.contains('.') {
                self.image.resolve(name).ok().map(Node::Value)
            } else {
                Some(Node::Block(block))
            };
        };
        let name = self.image.resolve(name).ok()?;
        let property = Property::ALL.into_iter().find(|it| it.name() == property && it.is_of(name.selector))?;
        Some(Node::Property(name, property))
    }

    fn tag(&self, block: BlockId) -> &str {
        self.image.entry(block).map_or("", |entry| &entry.tag)
    }

    fn value(self, block: BlockId, selector: Selector) -> Option<Node> {
        self.image.resolve(&format!("{}.{selector}", self.tag(block))).ok().map(Node::Value)
    }

    pub(super) fn metadata(self, node: &Node) -> NodeMetadata {
        let id = |text: &str| NodeId::new(self.namespace, text.to_owned());
        let (id, name, namespace) = match node {
            Node::Folder => (NodeId::new(self.namespace, FOLDER), "Blocks", self.namespace),
            Node::Block(block) => (id(self.tag(*block)), self.tag(*block), self.namespace),
            Node::Value(name) => (id(&name.text), name.text.rsplit('.').next().unwrap_or_default(), self.namespace),
            Node::Property(name, property) => (id(&format!("{}#{}", name.text, property.name())), property.name(), 0),
        };
        let class = if matches!(node, Node::Folder | Node::Block(_)) { NodeClass::Object } else { NodeClass::Variable };
        NodeMetadata {
            browse_name: QualifiedName::new(namespace, name),
            ..standard(id, name, class, node.type_definition().node_id.node_id)
        }
    }

    fn children(self, node: &Node) -> Vec<Node> {
        match node {
            Node::Folder => self.image.blocks().map(|(block, _)| Node::Block(block)).collect(),
            Node::Block(block) => {
                let parameters = self.image.entry(*block).into_iter().flat_map(|entry| entry.block_type.parameters);
                parameters.filter_map(|parameter| self.value(*block, parameter.into())).collect()
            }
            Node::Value(name @ Name { selector: Selector { parameter, member }, .. }) => {
                let members = (0..parameter.members.len()).filter(|_| member.is_none() && parameter.members.len() > 1);
                let members = members.filter_map(|it| self.value(name.block, Selector { parameter, member: Some(it) }));
                let properties = Property::ALL.into_iter().filter(|property| property.is_of(name.selector));
                members.chain(properties.map(|property| Node::Property(name.clone(), property))).collect()
            }
            Node::Property(..) => Vec::new(),
        }
    }

    fn parent(self, node: &Node) -> Option<NodeMetadata> {
        Some(self.metadata(&match node {
            Node::Folder => {
                return Some(standard(
                    ObjectId::ObjectsFolder,
                    "Objects",
                    NodeClass::Object,
                    ObjectTypeId::FolderType.into(),
                ));
            }
            Node::Block(_) => Node::Folder,
            Node::Value(name) if name.selector.member.is_none() => Node::Block(name.block),
            Node::Value(name) => self.value(name.block, name.selector.parameter.into())?,
            Node::Property(name, _) => Node::Value(name.clone()),
        }))
    }

    /// The reference to a node from its parent.
    pub(super) fn reference_to(self, node: &Node) -> ReferenceDescription {
        self.metadata(node).into_ref_desc(true, node.relation())
    }

    /// Those in both directions.
    pub(super) fn references(self, node: &Node) -> Vec<ReferenceDescription> {
        let definition = node.type_definition().into_ref_desc(true, ReferenceTypeId::HasTypeDefinition);
        let parent = self.parent(node).map(|parent| parent.into_ref_desc(false, node.relation()));
        self.children(node).iter().map(|child| self.reference_to(child)).chain([definition]).chain(parent).collect()
    }
}
