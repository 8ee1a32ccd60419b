/* Prints the agent's help and its metadata. */
#include "fence/describe.h"

#include <stdio.h>
#include <string.h>

#include "fence/parameters.h"

enum {
    USAGE_SIZE = 64,
    HELP_INDENT = 8,
    HELP_WIDTH = 80,
};

static const char summary[] = "Fence agent for iSCSI disks, by SCSI persistent reservations";
static const char description[] =
    "Each node registers a key of its own with the shared disks, and a reservation of type 5 lets "
    "only registered nodes write. To fence a node is to remove its key. The keys are those of "
    "fence_scsi, so both agents can serve one cluster.";

static const char *const content_names[] = {
    [CONTENT_STRING] = "string",
    [CONTENT_BOOLEAN] = "boolean",
    [CONTENT_SECOND] = "second",
    [CONTENT_INTEGER] = "integer",
};

/* As in "-o, --action=[string]". */
static const char *usage_of(const struct parameter_type *type, char usage[USAGE_SIZE])
{
    const char letter[] = {'-', type->letter, ',', ' ', '\0'};
    const int used = snprintf(usage, USAGE_SIZE, "%s--%s", type->letter ? letter : "", type->name);
    for (char *at = usage; (at = strchr(at, '_')) != NULL;)
        *at = '-';
    if (type->content != CONTENT_BOOLEAN)
        snprintf(usage + used, USAGE_SIZE - (size_t)used, "=[%s]", content_names[type->content]);
    return usage;
}

static void print_wrapped(const char *text, int indent)
{
    while (*text) {
        size_t length = strlen(text);
        if (length > (size_t)(HELP_WIDTH - indent))
            length =
                (size_t)((const char *)memrchr(text, ' ', (size_t)(HELP_WIDTH - indent)) - text);
        printf("%*s%.*s\n", indent, "", (int)length, text);
        text += length + (text[length] == ' ');
    }
}

void print_help(void)
{
    printf("Usage: fence_holdfast [OPTION]...\n"
           "Without options, reads name=value lines from standard input.\n\n");
    print_wrapped(description, 0);
    printf("\nOptions:\n");
    for (const struct parameter_type *type = parameter_types; type->help; type++) {
        char usage[USAGE_SIZE];
        printf("  %s", usage_of(type, usage));
        if (type->default_value)
            printf(" (default: %s)", type->default_value);
        putchar('\n');
        print_wrapped(type->help, HELP_INDENT);
    }
    printf("\nExit status: 0 for success or \"on\", 2 for \"off\", 1 for any failure.\n"
           "\nExample:\n"
           "  fence_holdfast --action=off --plug=node2 --devices=shared/1,shared/2\n");
}

/* The table's texts hold nothing that XML would need escaped. */
static void print_parameter(const struct parameter_type *type, bool by_old_name)
{
    char usage[USAGE_SIZE];
    printf("\t<parameter name=\"%s\" unique=\"0\" required=\"%d\"",
           by_old_name ? type->old_name : type->name, type->required && !by_old_name);
    if (by_old_name)
        printf(" deprecated=\"1\"");
    else if (type->old_name)
        printf(" obsoletes=\"%s\"", type->old_name);
    printf(">\n\t\t<getopt mixed=\"%s\" />\n\t\t<content type=\"%s\"", usage_of(type, usage),
           content_names[type->content]);
    if (type->default_value)
        printf(" default=\"%s\"", type->default_value);
    printf(" />\n\t\t<shortdesc lang=\"en\">%s</shortdesc>\n\t</parameter>\n",
           type->help ? type->help : "Accepted as fence_scsi does, and ignored");
}

void print_metadata(void)
{
    printf("<?xml version=\"1.0\" ?>\n"
           "<resource-agent name=\"fence_holdfast\" shortdesc=\"%s\">\n"
           "<longdesc>%s</longdesc>\n<vendor-url></vendor-url>\n<parameters>\n",
           summary, description);
    for (size_t i = 0; i < PARAMETER_COUNT; i++) {
        print_parameter(&parameter_types[i], false);
        if (parameter_types[i].old_name)
            print_parameter(&parameter_types[i], true);
    }
    printf("</parameters>\n<actions>\n"
           "\t<action name=\"on\" on_target=\"1\" automatic=\"1\" />\n"
           "\t<action name=\"off\" />\n"
           "\t<action name=\"status\" />\n"
           "\t<action name=\"monitor\" />\n"
           "\t<action name=\"metadata\" />\n"
           "\t<action name=\"validate-all\" />\n"
           "</actions>\n</resource-agent>\n");
}
