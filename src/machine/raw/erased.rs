//! A value of any type in three words, which needs no allocation if it fits in two.

use std::any::TypeId;
use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::mem::{ManuallyDrop, MaybeUninit, needs_drop};

type Storage = MaybeUninit<[usize; 2]>;

/// Like `Box<dyn Any + Send>`, with a table `M` of whatever else its user needs to know of the type.
pub(crate) struct Erased<M: 'static> {
    vtable: &'static Vtable<M>,
    /// A value of the vtable's type if that [`fits`], and otherwise a `Box` of one. The cell is for
    /// values that have cells of their own.
    storage: UnsafeCell<Storage>,
}

/// Gives a type its vtable for an [`Erased`].
pub(crate) trait Described<M: 'static>: Send + Sized + 'static {
    const VTABLE: &'static VtableOf<Self, M>;
}

impl<T: Send + 'static> Described<()> for T {
    const VTABLE: &'static VtableOf<T, ()> = &VtableOf::new(());
}

/// A vtable that is known to be for `T`.
pub(crate) struct VtableOf<T, M>(Vtable<M>, PhantomData<fn(T) -> T>);

struct Vtable<M> {
    type_id: TypeId,
    drop: Option<unsafe fn(*mut Storage)>,
    methods: M,
}

// SAFETY: only `get` reaches the value through a shared reference, and it requires `Sync`.
unsafe impl<M: Sync> Sync for Erased<M> {}

const fn fits<T>() -> bool {
    size_of::<T>() <= size_of::<Storage>() && align_of::<T>() <= align_of::<Storage>()
}

/// # Safety
/// `storage` holds an `S`, which is not used again.
unsafe fn drop_stored<S>(storage: *mut Storage) {
    // SAFETY: by the contract.
    unsafe { storage.cast::<S>().drop_in_place() }
}

impl<T: 'static, M> VtableOf<T, M> {
    pub(crate) const fn new(methods: M) -> Self {
        let drop: Option<unsafe fn(*mut Storage)> = match (fits::<T>(), needs_drop::<T>()) {
            (true, false) => None,
            (true, true) => Some(drop_stored::<T>),
            (false, _) => Some(drop_stored::<Box<T>>),
        };
        Self(Vtable { type_id: TypeId::of::<T>(), drop, methods }, PhantomData)
    }
}

impl<M> Erased<M> {
    #[inline]
    pub(crate) fn new<T: Described<M>>(value: T) -> Self {
        let mut storage = Storage::uninit();
        // SAFETY: what is written fits, in size and alignment.
        unsafe {
            if fits::<T>() {
                storage.as_mut_ptr().cast::<T>().write(value);
            } else {
                storage.as_mut_ptr().cast::<Box<T>>().write(Box::new(value));
            }
        }
        Self { vtable: &T::VTABLE.0, storage: UnsafeCell::new(storage) }
    }

    #[inline]
    pub(crate) fn methods(&self) -> &'static M {
        &self.vtable.methods
    }

    #[inline]
    pub(crate) fn type_id(&self) -> TypeId {
        self.vtable.type_id
    }

    pub(crate) fn needs_drop(&self) -> bool {
        self.vtable.drop.is_some()
    }

    #[inline]
    pub(crate) fn is<T: 'static>(&self) -> bool {
        self.vtable.type_id == TypeId::of::<T>()
    }

    #[inline]
    pub(crate) fn get<T: Sync + 'static>(&self) -> Option<&T> {
        let storage = self.storage.get();
        // SAFETY: the value is a `T`, and is borrowed with `self`.
        self.is::<T>().then(|| unsafe {
            if fits::<T>() { &*storage.cast::<T>() } else { &**storage.cast::<Box<T>>() }
        })
    }

    #[inline]
    pub(crate) fn get_mut<T: 'static>(&mut self) -> Option<&mut T> {
        let storage = self.storage.get();
        // SAFETY: as in `get`, and exclusively.
        self.is::<T>().then(|| unsafe {
            if fits::<T>() { &mut *storage.cast::<T>() } else { &mut **storage.cast::<Box<T>>() }
        })
    }

    #[inline]
    pub(crate) fn take<T: 'static>(self) -> Option<T> {
        // SAFETY: the value is a `T`.
        self.is::<T>().then(|| unsafe { self.take_unchecked() })
    }

    /// # Safety
    /// The value's type is `T`, or a subtype of it.
    #[inline]
    unsafe fn take_unchecked<T>(self) -> T {
        let this = ManuallyDrop::new(self);
        let storage = this.storage.get();
        // SAFETY: by the contract, and the value is not dropped with `self`.
        unsafe {
            if fits::<T>() { storage.cast::<T>().read() } else { *storage.cast::<Box<T>>().read() }
        }
    }
}

impl<M> Drop for Erased<M> {
    #[inline]
    fn drop(&mut self) {
        if let Some(drop) = self.vtable.drop {
            // SAFETY: the function is for what is stored.
            unsafe { drop(self.storage.get()) }
        }
    }
}

/// Proof, in no bytes, that `T` is `'static`, or a supertype of a type that is.
pub(crate) struct Witness<T>(PhantomData<fn() -> T>);

impl<T> Witness<T> {
    #[inline]
    pub(crate) fn new() -> Self
    where
        T: 'static,
    {
        Self(PhantomData)
    }

    /// [`Erased::take`], where the bound cannot be written.
    #[inline]
    pub(crate) fn take<M>(&self, value: Erased<M>) -> Option<T> {
        // SAFETY: the value's type is `T` with every lifetime made `'static`. So is the type that
        // `self` was made for, which is a subtype of `T`.
        (value.type_id() == typeid::of::<T>()).then(|| unsafe { value.take_unchecked() })
    }
}
