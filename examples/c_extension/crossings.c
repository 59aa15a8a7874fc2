/* A small extension that calls householder from C: the point where three planes cross. */
#include <householder.h>

static const hh_table* hh;

/* Each plane is (a, b, c, d), for ax + by + cz = d. */
static PyObject* crossing(PyObject* module, PyObject* args) {
    double p[3][4], x[3];
    /* The matrix and the right-hand side are both read from p, where they lie. */
    const Py_ssize_t strides[3] = {0, sizeof p[0], sizeof p[0][0]};
    Py_ssize_t size;
    void* scratch;
    int status;
    (void)module;
    if (!PyArg_ParseTuple(
            args, "(dddd)(dddd)(dddd)", &p[0][0], &p[0][1], &p[0][2], &p[0][3], &p[1][0], &p[1][1],
            &p[1][2], &p[1][3], &p[2][0], &p[2][1], &p[2][2], &p[2][3]))
        return NULL;

    hh->dsolve(1, 3, 1, &p[0][0], strides, &p[0][3], strides, x, NULL, NULL, 0, NULL, 0, &size);
    scratch = PyMem_Malloc((size_t)size);
    if (scratch == NULL) return PyErr_NoMemory();
    Py_BEGIN_ALLOW_THREADS
    status = hh->dsolve(
        1, 3, 1, &p[0][0], strides, &p[0][3], strides, x, NULL, NULL, 0, scratch, size, NULL);
    Py_END_ALLOW_THREADS
    PyMem_Free(scratch);

    if (status == HH_SINGULAR) Py_RETURN_NONE;
    if (status != HH_OK) return PyErr_Format(PyExc_ValueError, "householder returned %d", status);
    return Py_BuildValue("ddd", x[0], x[1], x[2]);
}

static PyMethodDef methods[] = {
    {"crossing", crossing, METH_VARARGS, "The one point on three planes, or None."},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {
    PyModuleDef_HEAD_INIT, "crossings", NULL, -1, methods, NULL, NULL, NULL, NULL,
};

PyMODINIT_FUNC PyInit_crossings(void) {
    PyObject* module;
    hh = hh_import();
    module = hh == NULL ? NULL : PyModule_Create(&definition);
#ifdef Py_GIL_DISABLED
    if (module != NULL) PyUnstable_Module_SetGIL(module, Py_MOD_GIL_NOT_USED);
#endif
    return module;
}
