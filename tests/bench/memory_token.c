/* A stand-in, for the benchmark only, for a token that costs nothing but its ECDSA. It is SoftHSM,
 * except that OpenSSL makes every signature, with the P-256 key in the PEM file that
 * MEMORY_PKCS11_KEY names, whichever key was asked for. It protects no key. */
#include <dlfcn.h>
#include <openssl/ec.h>
#include <openssl/evp.h>
#include <openssl/pem.h>
#include <p11-kit/pkcs11.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

#define SCALAR_LEN 32
#define SIGNATURE_LEN 64
#define DER_MAX 72

static CK_FUNCTION_LIST functions;
static EVP_PKEY *key;
static pthread_key_t contexts; /* each thread has its own */

static void free_context(void *context)
{
    EVP_PKEY_CTX_free(context);
}

static EVP_PKEY_CTX *own_context(void)
{
    EVP_PKEY_CTX *context = pthread_getspecific(contexts);
    if (context) {
        return context;
    }
    context = EVP_PKEY_CTX_new(key, NULL);
    if (!context || EVP_PKEY_sign_init(context) != 1 ||
        pthread_setspecific(contexts, context) != 0) {
        EVP_PKEY_CTX_free(context);
        return NULL;
    }
    return context;
}

// cppcheck-suppress constParameter
static CK_RV sign_init(CK_SESSION_HANDLE session, CK_MECHANISM *mechanism, CK_OBJECT_HANDLE object)
{
    (void)session, (void)object;
    return mechanism->mechanism == CKM_ECDSA ? CKR_OK : CKR_MECHANISM_INVALID;
}

static bool write_scalars(const unsigned char *der, size_t len, CK_BYTE out[SIGNATURE_LEN])
{
    ECDSA_SIG *pair = d2i_ECDSA_SIG(NULL, &der, (long)len);
    bool ok = pair && BN_bn2binpad(ECDSA_SIG_get0_r(pair), out, SCALAR_LEN) == SCALAR_LEN &&
              BN_bn2binpad(ECDSA_SIG_get0_s(pair), out + SCALAR_LEN, SCALAR_LEN) == SCALAR_LEN;
    ECDSA_SIG_free(pair);
    return ok;
}

static CK_RV sign(CK_SESSION_HANDLE session, CK_BYTE *digest, CK_ULONG digest_len,
                  CK_BYTE *signature, CK_ULONG *signature_len)
{
    (void)session;
    CK_ULONG room = *signature_len;
    *signature_len = SIGNATURE_LEN;
    if (!signature || room < SIGNATURE_LEN) {
        return signature ? CKR_BUFFER_TOO_SMALL : CKR_OK;
    }
    EVP_PKEY_CTX *context = own_context();
    unsigned char der[DER_MAX];
    size_t len = sizeof der;
    return context && EVP_PKEY_sign(context, der, &len, digest, digest_len) == 1 &&
                   write_scalars(der, len, signature)
               ? CKR_OK
               : CKR_GENERAL_ERROR;
}

static EVP_PKEY *read_key(const char *path)
{
    BIO *file = path ? BIO_new_file(path, "r") : NULL;
    EVP_PKEY *found = file ? PEM_read_bio_PrivateKey(file, NULL, NULL, NULL) : NULL;
    BIO_free(file);
    return found;
}

static void load(void)
{
    static void *library; /* never unloaded */
    library = dlopen(SOFTHSM_MODULE, RTLD_NOW | RTLD_LOCAL);
    void *symbol = library ? dlsym(library, "C_GetFunctionList") : NULL;
    CK_C_GetFunctionList get_functions = NULL;
    memcpy(&get_functions, &symbol, sizeof symbol);
    CK_FUNCTION_LIST *softhsm = NULL;
    if (!symbol || get_functions(&softhsm) != CKR_OK ||
        pthread_key_create(&contexts, free_context) != 0) {
        return;
    }
    functions = *softhsm;
    functions.C_GetFunctionList = C_GetFunctionList;
    functions.C_SignInit = sign_init;
    functions.C_Sign = sign;
    key = read_key(getenv("MEMORY_PKCS11_KEY"));
}

CK_RV C_GetFunctionList(CK_FUNCTION_LIST **function_list)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, load);
    *function_list = key ? &functions : NULL;
    return key ? CKR_OK : CKR_GENERAL_ERROR;
}
