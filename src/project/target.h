/* Stops the analysis of a file whose types clang lays out unlike the project's own compiler.
 * toolchain.rs passes that compiler's values. */
#if defined __HEAPBOUND__SIZEOF_SHORT__ && __HEAPBOUND__SIZEOF_SHORT__ != __SIZEOF_SHORT__
#error "clang and your compiler disagree on the size of short"
#endif
#if defined __HEAPBOUND__SIZEOF_INT__ && __HEAPBOUND__SIZEOF_INT__ != __SIZEOF_INT__
#error "clang and your compiler disagree on the size of int"
#endif
#if defined __HEAPBOUND__SIZEOF_LONG__ && __HEAPBOUND__SIZEOF_LONG__ != __SIZEOF_LONG__
#error "clang and your compiler disagree on the size of long"
#endif
#if defined __HEAPBOUND__SIZEOF_LONG_LONG__ && __HEAPBOUND__SIZEOF_LONG_LONG__ != __SIZEOF_LONG_LONG__
#error "clang and your compiler disagree on the size of long long"
#endif
#if defined __HEAPBOUND__SIZEOF_POINTER__ && __HEAPBOUND__SIZEOF_POINTER__ != __SIZEOF_POINTER__
#error "clang and your compiler disagree on the size of a pointer"
#endif
#if defined __HEAPBOUND__SIZEOF_SIZE_T__ && __HEAPBOUND__SIZEOF_SIZE_T__ != __SIZEOF_SIZE_T__
#error "clang and your compiler disagree on the size of size_t"
#endif
#if defined __HEAPBOUND__SIZEOF_WCHAR_T__ && __HEAPBOUND__SIZEOF_WCHAR_T__ != __SIZEOF_WCHAR_T__
#error "clang and your compiler disagree on the size of wchar_t"
#endif
#if defined __HEAPBOUND__SIZEOF_DOUBLE__ && __HEAPBOUND__SIZEOF_DOUBLE__ != __SIZEOF_DOUBLE__
#error "clang and your compiler disagree on the size of double"
#endif
#if defined __HEAPBOUND__SIZEOF_LONG_DOUBLE__ && __HEAPBOUND__SIZEOF_LONG_DOUBLE__ != __SIZEOF_LONG_DOUBLE__
#error "clang and your compiler disagree on the size of long double"
#endif
#if defined __HEAPBOUND__BYTE_ORDER__ && __HEAPBOUND__BYTE_ORDER__ != __BYTE_ORDER__
#error "clang and your compiler disagree on the order of bytes"
#endif
