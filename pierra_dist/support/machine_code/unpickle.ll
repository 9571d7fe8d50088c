; A stand-in for Numba's helper numba_unpickle, which would import Numba.
;
; Compiled code holds the classes of its results as pickles, and builds those results without checking for errors. If
; Python code ran in the meantime, a pending Ctrl-C would be raised there and crash the process. So this is LLVM and not
; a ctypes callback, and in place of a named tuple's class, whose constructor is Python code, it gives a C function.

@pierra_loads = external global i8      ; pickle.loads, with a cache
@pierra_new_tuple = external global i8  ; tuple.__new__
@pierra_type = external global i8
@pierra_tuple = external global i8

%PyMethodDef = type { [10 x i8]*, i8* (i8*, i8*)*, i32, i8* }
@name = internal constant [10 x i8] c"construct\00"
@method = internal global %PyMethodDef { [10 x i8]* @name, i8* (i8*, i8*)* @construct, i32 1, i8* null }  ; METH_VARARGS

declare i8* @PyBytes_FromStringAndSize(i8*, i64)
declare i8* @PyObject_CallFunctionObjArgs(i8*, ...)
declare i8* @PyCFunction_NewEx(%PyMethodDef*, i8*, i8*)
declare i32 @PyObject_IsInstance(i8*, i8*)
declare i32 @PyType_IsSubtype(i8*, i8*)
declare void @Py_DecRef(i8*)

define internal i8* @construct(i8* %class, i8* %fields) {
  %made = call i8* (i8*, ...) @PyObject_CallFunctionObjArgs(i8* @pierra_new_tuple, i8* %class, i8* %fields, i8* null)
  ret i8* %made
}

define i8* @numba_unpickle(i8* %data, i32 %length, i8* %hash) {
  %size = sext i32 %length to i64
  %bytes = call i8* @PyBytes_FromStringAndSize(i8* %data, i64 %size)
  %object = call i8* (i8*, ...) @PyObject_CallFunctionObjArgs(i8* @pierra_loads, i8* %bytes, i8* null)
  call void @Py_DecRef(i8* %bytes)
  %has_failed = icmp eq i8* %object, null
  br i1 %has_failed, label %as_it_is, label %loaded
loaded:
  %instance = call i32 @PyObject_IsInstance(i8* %object, i8* @pierra_type)
  %is_class = icmp eq i32 %instance, 1
  br i1 %is_class, label %class, label %as_it_is
class:
  %subtype = call i32 @PyType_IsSubtype(i8* %object, i8* @pierra_tuple)
  %is_named_tuple = icmp eq i32 %subtype, 1
  br i1 %is_named_tuple, label %named_tuple, label %as_it_is
named_tuple:
  %constructor = call i8* @PyCFunction_NewEx(%PyMethodDef* @method, i8* %object, i8* null)
  call void @Py_DecRef(i8* %object)
  ret i8* %constructor
as_it_is:
  ret i8* %object
}
