//! Trait implementations that several types write in the same way.

/// Derives an operator on owned operands from the one on two references.
macro_rules! forward_owned {
    ($name:ident, $method:ident, $type:ty) => {
        forward_owned!($name, $method, $type, $type, $type);
        forward_owned!($name, $method, $type, $type, &$type);
        forward_owned!($name, $method, $type, &$type, $type);
    };
    ($name:ident, $method:ident, $type:ty, $left:ty, $right:ty) => {
        impl $name<$right> for $left {
            type Output = $type;
            #[inline]
            fn $method(self, other: $right) -> $type {
                <&$type as $name<&$type>>::$method(&self, &other)
            }
        }
    };
}

macro_rules! debug_as_display {
    ($($type:ty),*) => {$(
        impl std::fmt::Debug for $type {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                std::fmt::Display::fmt(self, f)
            }
        }
    )*};
}

/// Shows a domain's state as the set of its constraints.
macro_rules! debug_as_constraints {
    ($type:ty $(, $parameter:ident: $bound:ident)?) => {
        impl$(<$parameter: $bound>)? std::fmt::Debug for $type {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.debug_set().entries(self.constraints()).finish()
            }
        }
    };
}
